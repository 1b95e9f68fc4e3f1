using System.Numerics.Tensors;
using SparCml.Kernels.Memory;

namespace SparCml.Kernels.Sums;

/// <summary>Joins vectors end to end, and cuts them apart again.</summary>
internal static class Concatenation
{
    /// <summary>Lays whole vectors of one form one after another. The result is dense if their entries pass the threshold.</summary>
    public static Part<T> Join<T>(IReadOnlyList<Part<T>> parts, T neutral, BufferPool pool)
        where T : unmanaged
    {
        long total = parts.Sum(part => (long)part.Width);
        if (total > int.MaxValue)
            throw new ArgumentException($"The dimensions add up to {total}, and a vector has at most {int.MaxValue}.");
        int width = (int)total;
        int count = parts.Sum(part => part.Count);
        EntryForm form = parts[0].Form;
        bool isDense = count > form.DenseThreshold<T>(width);
        Part<T> joined = isDense ? Part<T>.DenseInput(pool, width) : Part<T>.SparseInput(pool, width, count, form);
        int offset = 0;
        int written = 0;
        foreach (Part<T> part in parts)
        {
            if (joined.IsDense)
            {
                Layout.Spread(part, part.Start, joined.Values.Slice(offset, part.Width), neutral);
            }
            else
            {
                Entries<T> target = joined.Entries.Slice(written, part.Count);
                part.Values.CopyTo(target.Values);
                if (part.IsDense)
                    Layout.Number(target.Indices, offset);
                else
                    TensorPrimitives.Add(part.Indices, offset - part.Start, target.Indices);
                written += part.Count;
            }

            offset += part.Width;
        }

        return joined;
    }

    /// <summary>A range of <paramref name="part"/> as a vector of its own, counted from zero.</summary>
    public static Part<T> Cut<T>(Part<T> part, int start, int end, BufferPool pool)
        where T : unmanaged
    {
        using Part<T> slice = part.Slice(start, end);
        Lease indices = pool.Rent<int>(slice.Indices.Length);
        TensorPrimitives.Subtract(slice.Indices, start, indices.As<int>());
        return new Part<T>(0, end - start, slice.IsDense, indices, slice.RetainValues(), form: part.Form);
    }
}
