using System.Runtime.CompilerServices;
using SparCml.Kernels.Coding;
using SparCml.Kernels.Memory;

namespace SparCml.Kernels.Sums;

/// <summary>A vector's coordinates from <see cref="Start"/> up to <see cref="End"/>, sparse or dense: the paper's sparse stream.</summary>
/// <remarks>
/// Indices are those of the whole vector. Slices share memory and are disposed on their own,
/// so a part is filled once and is read-only from the moment it is shared.
/// </remarks>
internal sealed class Part<T> : IDisposable
    where T : unmanaged
{
    private Lease _indices;
    private Lease _values;

    /// <summary>Takes over the leases and the packed values.</summary>
    public Part(int start, int end, bool isDense, Lease indices, Lease values, PackedValues? packed = null, EntryForm form = default)
    {
        Start = start;
        End = end;
        IsDense = isDense;
        Form = form;
        Count = (int)(isDense ? values.LengthBytes / Unsafe.SizeOf<T>() : indices.LengthBytes / sizeof(int));
        Packed = packed;
        _indices = indices;
        _values = values;
    }

    public int Start { get; }

    public int End { get; }

    public int Width => End - Start;

    public bool IsDense { get; }

    public EntryForm Form { get; }

    /// <summary>The stored entries: the width, if dense.</summary>
    public int Count { get; }

    /// <summary>A shorter form of exactly these values, if they were rounded to have one.</summary>
    public PackedValues? Packed { get; private set; }

    public Span<int> Indices => _indices.As<int>();

    public Span<T> Values => _values.As<T>();

    public Entries<T> Entries => new(Indices, Values, Form.Values);

    /// <summary>Whether nothing else refers to the values, so that their owner may overwrite them.</summary>
    public bool IsExclusive => _values.IsExclusive && Packed is null;

    /// <summary>The paper's δ: the entry count above which index-value pairs take more bytes than all the values.</summary>
    public static long DenseThreshold(int width) => (long)width * Unsafe.SizeOf<T>() / (sizeof(int) + Unsafe.SizeOf<T>());

    public static Part<T> Empty(int start, int end) => new(start, end, isDense: false, default, default);

    /// <summary>Room for <paramref name="count"/> entries, uninitialized.</summary>
    public static Part<T> Sparse(BufferPool pool, int start, int end, int count, EntryForm form = default)
    {
        int values = ValuesOf(count, form);
        return new Part<T>(start, end, isDense: false, pool.Rent<int>(count), pool.Rent<T>(values), form: form);
    }

    /// <summary>Room for so many entries of a vector that a call is likely to send, uninitialized.</summary>
    public static Part<T> SparseInput(BufferPool pool, int dimension, int count, EntryForm form = default)
    {
        int values = ValuesOf(count, form);
        return new Part<T>(0, dimension, isDense: false, InputMemory.Rent<int>(count, pool), InputMemory.Rent<T>(values, pool), form: form);
    }

    /// <summary>The same for a dense vector.</summary>
    public static Part<T> DenseInput(BufferPool pool, int dimension) =>
        new(0, dimension, isDense: true, default, InputMemory.Rent<T>(dimension, pool));

    /// <summary>Room for every coordinate, uninitialized.</summary>
    public static Part<T> Dense(BufferPool pool, int start, int end) => new(start, end, isDense: true, default, pool.Rent<T>(end - start));

    /// <summary>The same in a region, if there is one that has the room.</summary>
    public static Part<T> DenseIn(IRegion? region, BufferPool pool, int start, int end) =>
        (region is null ? null : TryRentIn(region, start, end, isDense: true, end - start)) ?? Dense(pool, start, end);

    /// <summary>Uninitialized room in a region for so many entries; null if the region is short.</summary>
    public static Part<T>? TryRentIn(IRegion region, int start, int end, bool isDense, int count, EntryForm form = default)
    {
        if (count > form.MaxEntries || !region.TryRent(isDense ? 0 : (long)count * sizeof(int), out Lease indices))
            return null;
        if (region.TryRent(count * form.ValueBytes<T>(), out Lease values))
            return new Part<T>(start, end, isDense, indices, values, form: form);
        indices.Dispose();
        return null;
    }

    public Lease RetainIndices() => _indices.Retain();

    public Lease RetainValues() => _values.Retain();

    public Part<T> Retain() => Slice(Start, End, 0, Count);

    /// <summary>The same for another owner, with a copy of the values if they lie in a caller's memory.</summary>
    public Part<T> RetainOrCopy(BufferPool pool) => _values.IsBorrowed ? WithValues(_values.Copy(pool)) : Retain();

    /// <summary>The same in buffers of its own.</summary>
    public Part<T> Copy(BufferPool pool) => new(Start, End, IsDense, _indices.Copy(pool), _values.Copy(pool), form: Form);

    /// <summary>Whether all of it lies in a region.</summary>
    public bool LiesIn(IRegion region) => Count == 0 || (region.Holds(_values) && (IsDense || region.Holds(_indices)));

    /// <summary>The same coordinates with other values, which it takes over.</summary>
    public Part<T> WithValues(Lease values, PackedValues? packed = null) => new(Start, End, IsDense, RetainIndices(), values, packed, Form);

    /// <summary>The first entries of a sparse part that was made with room to spare.</summary>
    public Part<T> Take(int count) => Slice(Start, End, 0, count);

    public Part<T> Slice(int start, int end)
    {
        int first = CountBelow(start);
        return Slice(start, end, first, CountBelow(end) - first);
    }

    /// <summary>A slice whose place among the entries is known.</summary>
    public Part<T> Slice(int start, int end, int first, int count)
    {
        int firstValue = first * Form.Values;
        int valueCount = count * Form.Values;
        Lease indices = IsDense ? default : _indices.Retain<int>(first, count);
        Lease values = _values.Retain<T>(firstValue, valueCount);
        return new Part<T>(start, end, IsDense, indices, values, Packed?.Slice(firstValue, valueCount), Form);
    }

    public int CountBelow(int index) => IsDense ? index - Start : Entries.CountBelow(index);

    public int IndexAt(int position) => IsDense ? Start + position : Indices[position];

    public void Dispose()
    {
        _indices.Dispose();
        _values.Dispose();
        Packed?.Dispose();
        _indices = default;
        _values = default;
        Packed = null;
    }

    private static int ValuesOf(int count, EntryForm form) =>
        count <= form.MaxEntries
            ? count * form.Values
            : throw new ArgumentException($"{count} rows of {form.RowLength} are more than the {int.MaxValue} values that one sum takes.");
}
