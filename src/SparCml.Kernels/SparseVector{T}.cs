using System.Numerics;
using SparCml.Kernels.Sums;

namespace SparCml;

/// <summary>An immutable vector in pooled memory: sorted indices with their values or, once it has filled in, every value.</summary>
/// <remarks>
/// Whoever creates or receives a vector owns it, and disposes it to return its memory to the pool.
/// The ranks of a host may all read a result in the same memory, which stays valid whatever becomes of the others.
/// A call in flight keeps its input's memory alive, so the input may be disposed at any time.
/// </remarks>
/// <typeparam name="T">
/// <see cref="float"/>, <see cref="double"/>, <see cref="int"/>, <see cref="long"/>, <see cref="byte"/>, <see cref="Half"/> or
/// <see cref="Numerics.BFloat16"/>.
/// </typeparam>
public sealed class SparseVector<T> : IDisposable
    where T : unmanaged, INumber<T>
{
    private readonly CallersPart<T> _contents;

    internal SparseVector(Part<T> part, T absentValue = default)
    {
        _contents = new CallersPart<T>(part, this);
        AbsentValue = absentValue;
    }

    /// <summary>The number of coordinates.</summary>
    public int Dimension => _contents.Shape.Width;

    /// <summary>The number of stored values: the entries of a sparse vector, or the dimension of a dense one.</summary>
    public int Count => _contents.Shape.Count;

    /// <summary>Whether every coordinate is stored.</summary>
    public bool IsDense => _contents.Shape.IsDense;

    /// <summary>What a coordinate without an entry reads as: 0, or the neutral element of the reduction that made this vector.</summary>
    public T AbsentValue { get; }

    /// <summary>The rising indices of the entries; empty if the vector is dense. Valid until the vector is disposed.</summary>
    public ReadOnlySpan<int> Indices => Part.Indices;

    /// <summary>The values of the entries, or every value if the vector is dense. Valid until the vector is disposed.</summary>
    public ReadOnlySpan<T> Values => Part.Values;

    private Part<T> Part => _contents.Part;

    /// <summary>The value of one coordinate, by binary search if the vector is sparse.</summary>
    public T this[int index]
    {
        get
        {
            ArgumentOutOfRangeException.ThrowIfNegative(index);
            ArgumentOutOfRangeException.ThrowIfGreaterThanOrEqual(index, Dimension);
            int position = IsDense ? index : Indices.BinarySearch(index);
            return position < 0 ? AbsentValue : Values[position];
        }
    }

    /// <summary>Writes every coordinate to the start of <paramref name="destination"/>.</summary>
    public void CopyTo(Span<T> destination) => Layout.Spread(Part, 0, Fit(destination), AbsentValue);

    /// <summary>
    /// Adds each stored value to its coordinate of <paramref name="destination"/>, at a cost that follows <see cref="Count"/>.
    /// </summary>
    public void AddTo(Span<T> destination)
    {
        Span<T> target = Fit(destination);
        if (ValueKinds.IsNarrow<T>())
        {
            foreach ((int index, T value) in this)
                target[index] += value;
        }
        else if (IsDense)
        {
            Reduction.Sum.For<T>().Combine(target, Values, target);
        }
        else
        {
            Reduction.Sum.For<T>().Scatter(Part.Entries, target, 0, sparseIsLeft: false);
        }
    }

    /// <summary>Copies every coordinate to a new array.</summary>
    public T[] ToArray()
    {
        T[] array = GC.AllocateUninitializedArray<T>(Part.Width);
        CopyTo(array);
        return array;
    }

    /// <summary>Enumerates the stored values with their indices, in either form.</summary>
    public Enumerator GetEnumerator() => new(Indices, Values);

    /// <summary>Returns the memory to the pool. Disposing again does nothing.</summary>
    public void Dispose() => _contents.Dispose();

    /// <inheritdoc/>
    public override string ToString() => IsDense ? $"dense, dimension {Dimension}" : $"{Count} entries, dimension {Dimension}";

    /// <inheritdoc cref="CallersPart{T}.Retain"/>
    internal Part<T> Retain() => _contents.Retain();

    private Span<T> Fit(Span<T> destination) =>
        destination.Length >= Part.Width
            ? destination[..Dimension]
            : throw new ArgumentException(
                $"The destination holds {destination.Length} values, but the dimension is {Dimension}.", nameof(destination));

    /// <summary>Steps through the stored values in order of index.</summary>
    public ref struct Enumerator
    {
        private readonly ReadOnlySpan<int> _indices;
        private readonly ReadOnlySpan<T> _values;
        private int _position;

        internal Enumerator(ReadOnlySpan<int> indices, ReadOnlySpan<T> values)
        {
            _indices = indices;
            _values = values;
            _position = -1;
        }

        /// <summary>The entry at the enumerator's position.</summary>
        public readonly (int Index, T Value) Current => (_indices.IsEmpty ? _position : _indices[_position], _values[_position]);

        /// <summary>Moves to the next entry, if there is one.</summary>
        public bool MoveNext() => ++_position < _values.Length;
    }
}
