using System.Numerics;
using SparCml.Kernels.Sums;

namespace SparCml;

/// <summary>Some rows of a table, such as an embedding's gradient: rising row numbers, each with all its values. It is immutable.</summary>
/// <remarks>
/// A row that is present stays so in every sum, even if its values are zero. The table may have any number of values, and the rows that
/// are present up to 2^31 − 1. It is owned and disposed as a <see cref="SparseVector{T}"/> is.
/// </remarks>
/// <typeparam name="T">Any type that a <see cref="SparseVector{T}"/> holds.</typeparam>
public sealed class RowVector<T> : IDisposable
    where T : unmanaged, INumber<T>
{
    private readonly CallersPart<T> _contents;

    internal RowVector(Part<T> part) => _contents = new CallersPart<T>(part, this);

    /// <summary>The rows of the whole table.</summary>
    public int Height => _contents.Shape.Width;

    /// <summary>The values in a row.</summary>
    public int RowLength => _contents.Shape.Form.RowLength;

    /// <summary>The number of rows that are present.</summary>
    public int Count => _contents.Shape.Count;

    /// <summary>The rising numbers of the rows that are present. Valid until the vector is disposed.</summary>
    public ReadOnlySpan<int> Rows => _contents.Part.Indices;

    /// <summary>Their values, row after row. Valid until the vector is disposed.</summary>
    public ReadOnlySpan<T> Values => _contents.Part.Values;

    /// <summary>The values of one row of the table, by binary search; empty if it is absent. Valid until the vector is disposed.</summary>
    public ReadOnlySpan<T> this[int row]
    {
        get
        {
            ArgumentOutOfRangeException.ThrowIfNegative(row);
            ArgumentOutOfRangeException.ThrowIfGreaterThanOrEqual(row, Height);
            int position = Rows.BinarySearch(row);
            return position < 0 ? default : Values.Slice(position * RowLength, RowLength);
        }
    }

    /// <summary>Returns the memory to the pool. Disposing again does nothing.</summary>
    public void Dispose() => _contents.Dispose();

    /// <inheritdoc/>
    public override string ToString() => $"{Count} of {Height} rows of {RowLength}";

    /// <inheritdoc cref="CallersPart{T}.Retain"/>
    internal Part<T> Retain() => _contents.Retain();
}
