using System.Numerics;
using System.Runtime.CompilerServices;

namespace SparCml.Learning.Linear;

/// <summary>A feature's index and value. The index is the file's until the features are renumbered.</summary>
internal record struct Entry(int Index, float Value) : IComparable<Entry>
{
    /// <summary>The index of the constant feature that stands for the bias.</summary>
    public const int Bias = -1;

    public readonly int CompareTo(Entry other) => Index.CompareTo(other.Index);
}

/// <summary>One example: a label, a weight, and a run of entries in an array that many rows share.</summary>
internal readonly struct Row(double label, float weight, Entry[] storage, int offset, int length)
{
    public double Label => label;

    public float Weight => weight;

    public Span<Entry> Entries => storage.AsSpan(offset, length);

    /// <summary>In floats, which is good enough for a step.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double Dot(float[] weights) => Dot<float, float>(weights);

    /// <summary>In doubles, which neither overflow nor cancel at any scale that floats can have.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double ExactDot<T>(T[] weights)
        where T : struct, INumber<T> => Dot<T, double>(weights);

    /// <summary>Adds a multiple of the row to a vector.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void AddTo<T>(T[] vector, T scale)
        where T : struct, INumber<T>
    {
        foreach (Entry entry in Entries)
            vector[entry.Index] += scale * T.CreateTruncating(entry.Value);
    }

    // Four sums, so that an addition does not wait for the one before.
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private double Dot<T, TSum>(T[] weights)
        where T : struct, INumber<T>
        where TSum : struct, INumber<TSum>
    {
        ReadOnlySpan<Entry> rest = Entries;
        TSum first = default;
        TSum second = default;
        TSum third = default;
        TSum fourth = default;
        for (; rest.Length >= 4; rest = rest[4..])
        {
            first += Term<T, TSum>(weights, rest[0]);
            second += Term<T, TSum>(weights, rest[1]);
            third += Term<T, TSum>(weights, rest[2]);
            fourth += Term<T, TSum>(weights, rest[3]);
        }

        foreach (Entry entry in rest)
            first += Term<T, TSum>(weights, entry);
        return double.CreateTruncating(first + second + (third + fourth));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static TSum Term<T, TSum>(T[] weights, Entry entry)
        where T : struct, INumber<T>
        where TSum : struct, INumber<TSum> => TSum.CreateTruncating(weights[entry.Index]) * TSum.CreateTruncating(entry.Value);
}
