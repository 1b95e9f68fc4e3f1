namespace SparCml.Kernels.Sums;

/// <summary>Merges sorted rows. The work is in their values, so a run of rows that only one side has is copied at once.</summary>
internal static class RowMerge
{
    /// <returns>The number of rows written.</returns>
    public static int Run<T, TOperator>(TOperator op, Entries<T> left, Entries<T> right, Entries<T> output)
        where TOperator : struct, IOperator<T>
    {
        int written = 0;
        while (left.Length > 0 && right.Length > 0)
        {
            if (left.Indices[0] < right.Indices[0])
            {
                written += CopyRun(ref left, right.Indices[0], output[written..]);
            }
            else if (right.Indices[0] < left.Indices[0])
            {
                written += CopyRun(ref right, left.Indices[0], output[written..]);
            }
            else
            {
                Entries<T> sum = output.Slice(written++, 1);
                sum.Indices[0] = left.Indices[0];
                op.Apply(left.Values[..left.ValuesOfEntry], right.Values[..right.ValuesOfEntry], sum.Values);
                left = left[1..];
                right = right[1..];
            }
        }

        return written + (left.Length > 0 ? left : right).CopyTo(output[written..]);
    }

    /// <summary>Moves the rows below <paramref name="end"/>, of which there is at least one.</summary>
    /// <returns>How many they were.</returns>
    private static int CopyRun<T>(scoped ref Entries<T> rows, int end, Entries<T> output)
    {
        int count = 0;
        do
        {
            output.Indices[count] = rows.Indices[count];
            count++;
        }
        while (count < rows.Length && rows.Indices[count] < end);
        rows.Values[..(count * rows.ValuesOfEntry)].CopyTo(output.Values);
        rows = rows[count..];
        return count;
    }
}
