using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Simd;
using SparCml.Kernels.Sums;

namespace SparCml.Learning.Solvers;

/// <summary>The weights as all ranks hold them between blocks, beside a rank's own copy, which a block moves.</summary>
/// <remarks>Its sums are plain loops, so that ranks on different processors get the same bits.</remarks>
internal sealed class SharedWeights(int width)
{
    // Noting an entry's place takes about as long as comparing so many weights.
    private const double ComparedPerNoted = 2;

    private readonly float[] _shared = HugePages.Array<float>(width);
    private readonly TouchedPlaces _touched = new(width);

    public void Reset(float[] own) => own.AsSpan(0, width).CopyTo(_shared);

    /// <summary>Where a block of so many entries notes what it touches; null if comparing all weights afterwards costs less.</summary>
    public TouchedPlaces? NotesFor(double blockEntries) => ComparedPerNoted * blockEntries < width ? _touched : null;

    /// <summary>How the rank's own weights differ from the shared ones, which it puts back.</summary>
    /// <param name="own">The rank's.</param>
    /// <param name="touched">What <see cref="NotesFor"/> gave for the block.</param>
    public SparseVector<float> TakeChange(float[] own, TouchedPlaces? touched) => touched is null ? CompareAll(own) : Compare(own, touched);

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public (double AlongWeights, double Squares) Measure(SparseVector<float> change)
    {
        double alongWeights = 0;
        double squares = 0;
        ReadOnlySpan<int> places = change.Indices;
        ReadOnlySpan<float> values = change.Values;
        for (int at = 0; at < values.Length; at++)
        {
            double value = values[at];
            alongWeights += value * _shared[places.IsEmpty ? at : places[at]];
            squares += value * value;
        }

        return (alongWeights, squares);
    }

    /// <summary>Adds so much of all ranks' change to the shared weights, and to the rank's own.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Move(float[] own, SparseVector<float> change, float length)
    {
        ReadOnlySpan<int> places = change.Indices;
        ReadOnlySpan<float> values = change.Values;
        for (int at = 0; at < values.Length; at++)
        {
            int place = places.IsEmpty ? at : places[at];
            _shared[place] += length * values[at];
            own[place] = _shared[place];
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private SparseVector<float> Compare(float[] own, TouchedPlaces touched)
    {
        Part<float> change = touched.Take();
        ReadOnlySpan<int> places = change.Indices;
        Span<float> values = change.Values;
        for (int at = 0; at < places.Length; at++)
        {
            int place = places[at];
            values[at] = own[place] - _shared[place];
            own[place] = _shared[place];
        }

        Normalization.CopyCanonical<float>(values, values);
        return new SparseVector<float>(change);
    }

    private SparseVector<float> CompareAll(float[] own)
    {
        TensorPrimitives.Subtract(own, _shared, own);
        using var room = Part<float>.SparseInput(BufferPool.Shared, width, width);
        int count = Layout.Extract<float>(own, 0, 0, room.Entries, Cpu.Best);
        SparseVector<float> change = count > Part<float>.DenseThreshold(width)
            ? SparseVector.CreateDense<float>(own)
            : new SparseVector<float>(room.Take(count));
        _shared.CopyTo(own, 0);
        return change;
    }
}
