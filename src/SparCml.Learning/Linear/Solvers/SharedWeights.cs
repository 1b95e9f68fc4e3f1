using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Simd;
using SparCml.Kernels.Sums;

namespace SparCml.Learning.Linear;

/// <summary>The weights as all ranks hold them between blocks, beside a rank's own copy, which a block moves.</summary>
/// <remarks>Its sums have a fixed order and no fused operations, so that ranks on different processors get the same bits.</remarks>
internal sealed class SharedWeights(int width)
{
    // Noting an entry's place takes about as long as comparing so many weights.
    private const double ComparedPerNoted = 2;

    // So many differences stay in the nearest cache until they are collected.
    private const int TilePlaces = 1 << 11;

    private readonly TouchedPlaces _touched = new(width);

    public float[] Values { get; } = HugePages.Array<float>(width);

    /// <summary>Where a block of so many entries notes what it touches; null if comparing all weights afterwards costs less.</summary>
    public TouchedPlaces? NotesFor(double blockEntries) => ComparedPerNoted * blockEntries < width ? _touched : null;

    /// <summary>How the rank's own weights differ from the shared ones, which it puts back.</summary>
    /// <param name="own">The rank's.</param>
    /// <param name="touched">What <see cref="NotesFor"/> gave for the block.</param>
    public SparseVector<float> TakeChange(float[] own, TouchedPlaces? touched) => touched is null ? CompareAll(own) : Compare(own, touched);

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public (double AlongWeights, double Squares) Measure(SparseVector<float> change)
    {
        float[] shared = Values;
        ReadOnlySpan<int> places = change.Indices;
        ReadOnlySpan<float> values = change.Values;
        int at = change.IsDense ? values.Length - (values.Length % Vector128<float>.Count) : 0;
        (double alongWeights, double squares) = MeasureWholeVectors(values[..at]);
        for (; at < values.Length; at++)
        {
            double value = values[at];
            alongWeights += value * shared[places.IsEmpty ? at : places[at]];
            squares += value * value;
        }

        return (alongWeights, squares);
    }

    /// <summary>Adds so much of all ranks' change to the shared weights, and to the rank's own.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Move(float[] own, SparseVector<float> change, float length)
    {
        float[] shared = Values;
        ReadOnlySpan<int> places = change.Indices;
        ReadOnlySpan<float> values = change.Values;
        int at = 0;
        for (; change.IsDense && at <= values.Length - Vector<float>.Count; at += Vector<float>.Count)
        {
            Vector<float> moved = new Vector<float>(shared, at) + (length * new Vector<float>(values[at..]));
            moved.CopyTo(shared, at);
            moved.CopyTo(own, at);
        }

        for (; at < values.Length; at++)
        {
            int place = places.IsEmpty ? at : places[at];
            shared[place] += length * values[at];
            own[place] = shared[place];
        }
    }

    /// <summary>Four sums of each kind, on every processor.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private (double AlongWeights, double Squares) MeasureWholeVectors(ReadOnlySpan<float> dense)
    {
        ReadOnlySpan<float> shared = Values;
        Vector128<double> alongLower = default;
        Vector128<double> alongUpper = default;
        Vector128<double> squaresLower = default;
        Vector128<double> squaresUpper = default;
        for (int at = 0; at < dense.Length; at += Vector128<float>.Count)
        {
            (Vector128<double> lower, Vector128<double> upper) = Vector128.Widen(Vector128.Create(dense[at..]));
            (Vector128<double> lowerWeights, Vector128<double> upperWeights) = Vector128.Widen(Vector128.Create(shared[at..]));
            alongLower += lower * lowerWeights;
            alongUpper += upper * upperWeights;
            squaresLower += lower * lower;
            squaresUpper += upper * upper;
        }

        return (Vector128.Sum(alongLower + alongUpper), Vector128.Sum(squaresLower + squaresUpper));
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private SparseVector<float> Compare(float[] own, TouchedPlaces touched)
    {
        float[] shared = Values;
        Part<float> change = touched.Take();
        ReadOnlySpan<int> places = change.Indices;
        Span<float> values = change.Values;
        for (int at = 0; at < places.Length; at++)
        {
            int place = places[at];
            values[at] = own[place] - shared[place];
            own[place] = shared[place];
        }

        Normalization.CopyCanonical<float>(values, values);
        return new SparseVector<float>(change);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private SparseVector<float> CompareAll(float[] own)
    {
        using var room = Part<float>.SparseInput(BufferPool.Shared, width, width);
        Span<float> tile = stackalloc float[TilePlaces];
        int count = 0;
        for (int start = 0; start < width; start += tile.Length)
        {
            tile = tile[..Math.Min(TilePlaces, width - start)];
            TakeDifferences(own.AsSpan(start, tile.Length), Values.AsSpan(start, tile.Length), tile);
            count += Layout.Extract<float>(tile, start, 0, room.Entries[count..], Cpu.Best);
        }

        return new SparseVector<float>(room.Take(count));
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void TakeDifferences(Span<float> own, ReadOnlySpan<float> shared, Span<float> differences)
    {
        int at = 0;
        for (; at <= own.Length - Vector<float>.Count; at += Vector<float>.Count)
            (new Vector<float>(own[at..]) - new Vector<float>(shared[at..])).CopyTo(differences[at..]);
        for (; at < own.Length; at++)
            differences[at] = own[at] - shared[at];
        shared.CopyTo(own);
    }
}
