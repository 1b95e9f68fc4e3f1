using System.Numerics.Tensors;
using SparCml.Kernels.Coding;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Selection;
using SparCml.Kernels.Simd;
using SparCml.Kernels.Sums;

namespace SparCml.Learning.DataParallel;

/// <summary>The part of error feedback that needs no other rank: what one gradient has left unsent, and what it sends next.</summary>
internal sealed class Residual(int dimension, ErrorFeedbackOptions options)
{
    private const double WarmUpShare = 0.25;

    private readonly int _bucketSize = Math.Min(options.Selection.BucketSize, dimension);

    public float[] Values { get; } = HugePages.Array<float>(dimension);

    /// <summary>Empty without momentum correction.</summary>
    public float[] Velocity { get; } = new float[options.Momentum > 0 ? dimension : 0];

    /// <summary>The options by which so many ranks sum what they have taken.</summary>
    /// <remarks>
    /// Values that are rounded already travel in their short form under any options. Compression would round their sums too, and no rank
    /// keeps that error. So it stays on only for two ranks that choose their algorithm, which then swap their values and send no sum.
    /// </remarks>
    public static CollectiveOptions OptionsOfSum(ErrorFeedbackOptions options, int ranks)
    {
        CollectiveOptions collective = options.Collective;
        bool sendsNoSum = ranks <= 2 && collective.Algorithm == Algorithm.Auto && !options.GlobalTopK;
        // Coding the few indices is nothing beside selecting them from the whole gradient.
        return collective with { Compression = sendsNoSum ? collective.Compression : Compression.None, PrefersFewerBytes = true };
    }

    /// <summary>The most entries that <see cref="Take"/> gives in a step.</summary>
    public int MostEntries(long step) => (int)Math.Min(dimension, (dimension + _bucketSize - 1L) / _bucketSize * KOf(step));

    /// <summary>Adds a gradient, and takes out the values to send, rounded. The caller owns them.</summary>
    public SparseVector<float> Take(ReadOnlySpan<float> gradient, long step, ulong seed)
    {
        if (Velocity.Length > 0)
        {
            TensorPrimitives.MultiplyAdd(Velocity, options.Momentum, gradient, Velocity);
            gradient = Velocity;
        }

        using Part<float> selected = Select(gradient, KOf(step));
        var sent = new SparseVector<float>(Rounding.Apply(selected, options.Collective.Compression.Shape, seed, BufferPool.Shared));
        KeepRoundingError(selected.Entries, sent.Values);
        return sent;
    }

    /// <summary>Ends a step. If its sum has failed, what was taken comes back.</summary>
    public void Settle(SparseVector<float> sent, bool wasSummed)
    {
        if (!wasSummed)
            sent.AddTo(Values);
        // What is not finite is selected first. More of it may have stayed behind, or come back, and would spoil later steps.
        if (sent.Count > 0 && !TensorPrimitives.IsFiniteAll(sent.Values))
            ForgetWhatIsNotFinite();
    }

    /// <summary>Takes back what a global top-k has left out of its result.</summary>
    public void TakeBackDropped(SparseVector<float> sent, SparseVector<float> result)
    {
        ReadOnlySpan<int> kept = result.Indices;
        int at = 0;
        foreach ((int index, float value) in sent)
        {
            while (at < kept.Length && kept[at] < index)
                at++;
            if (result.IsDense ? result.Values[index] == 0 : at == kept.Length || kept[at] != index)
                Values[index] += value;
        }
    }

    public void ForgetWhatIsNotFinite()
    {
        foreach (float[] kept in (float[][])[Values, Velocity])
        {
            foreach (ref float value in kept.AsSpan())
                value = float.IsFinite(value) ? value : 0;
        }
    }

    private Part<float> Select(ReadOnlySpan<float> gradient, int k)
    {
        using Part<float> largest = TopKSelection.AddAndTake(gradient, Values, k, _bucketSize, BufferPool.Shared, Cpu.Best);
        PackedShape shape = options.Collective.Compression.Shape;
        if (!shape.IsQuantized)
            return largest.Retain();
        if (shape.Bits != 2 || !options.FitsThreeLevels)
            return largest.Take(Levels.KeepAboveZero(largest, shape, Values));
        Levels.FitThree(largest, shape.BucketSize, Values);
        return largest.Retain();
    }

    private int KOf(long step)
    {
        int k = Math.Min(options.Selection.K, _bucketSize);
        double left = step < options.WarmUpSteps ? 1 - ((double)step / options.WarmUpSteps) : 0;
        return Math.Max(k, (int)Math.Round(k * Math.Pow(WarmUpShare * _bucketSize / k, left)));
    }

    private void KeepRoundingError(Entries<float> selected, ReadOnlySpan<float> sent)
    {
        for (int i = 0; i < selected.Length; i++)
        {
            // NaN and infinity have been sent, and must not linger in later steps.
            Values[selected.Indices[i]] += float.IsFinite(sent[i]) ? selected.Values[i] - sent[i] : 0;
            // A velocity that has been sent is stale.
            if (Velocity.Length > 0)
                Velocity[selected.Indices[i]] = 0;
        }
    }
}
