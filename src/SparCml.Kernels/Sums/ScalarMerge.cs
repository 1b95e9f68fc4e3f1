namespace SparCml.Kernels.Sums;

/// <summary>Merges sorted entries one at a time, combining those of equal index.</summary>
internal static class ScalarMerge
{
    // From this ratio of lengths, searching and copying runs beats comparing every entry.
    private const int LopsidedRatio = 32;

    public static bool IsLopsided(int leftLength, int rightLength) =>
        Math.Min(leftLength, rightLength) <= Math.Max(leftLength, rightLength) / LopsidedRatio;

    /// <returns>The number of entries written.</returns>
    public static int Run<T, TOperator>(TOperator op, Entries<T> left, Entries<T> right, Entries<T> output)
        where TOperator : struct, IOperator<T>
    {
        if (IsLopsided(left.Length, right.Length))
            return ByRuns(op, left, right, output);

        Span<T> heads = [default!, default!];
        int i = 0;
        int j = 0;
        int written = 0;
        while (i < left.Length && j < right.Length)
        {
            int a = left.Indices[i];
            int b = right.Indices[j];
            // Which side is next is a coin toss, so it selects by index and never branches.
            heads[0] = left.Values[i];
            heads[1] = right.Values[j];
            int rightFirst = (b - a) >>> 31;
            int leftFirst = (a - b) >>> 31;
            output.Indices[written] = a + ((b - a) & -rightFirst);
            output.Values[written++] = a == b ? op.Apply(heads[0], heads[1]) : heads[rightFirst];
            i += 1 - rightFirst;
            j += 1 - leftFirst;
        }

        return written + (i < left.Length ? left[i..] : right[j..]).CopyTo(output[written..]);
    }

    private static int ByRuns<T, TOperator>(TOperator op, Entries<T> left, Entries<T> right, Entries<T> output)
        where TOperator : struct, IOperator<T>
    {
        bool leftIsShort = left.Length < right.Length;
        Entries<T> few = leftIsShort ? left : right;
        Entries<T> many = leftIsShort ? right : left;
        int written = 0;
        for (int i = 0; i < few.Length; i++)
        {
            int index = few.Indices[i];
            int run = many.CountBelow(index);
            written += many[..run].CopyTo(output[written..]);
            T value = few.Values[i];
            if (run < many.Length && many.Indices[run] == index)
            {
                T other = many.Values[run++];
                value = leftIsShort ? op.Apply(value, other) : op.Apply(other, value);
            }

            output.Indices[written] = index;
            output.Values[written++] = value;
            many = many[run..];
        }

        return written + many.CopyTo(output[written..]);
    }
}
