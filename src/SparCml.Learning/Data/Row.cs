using System.Runtime.CompilerServices;

namespace SparCml.Learning.Data;

/// <summary>A feature's index and value. The index is the file's until the features are renumbered.</summary>
internal record struct Entry(int Index, float Value) : IComparable<Entry>
{
    /// <summary>The index of the constant feature that stands for the bias.</summary>
    public const int Bias = -1;

    public readonly int CompareTo(Entry other) => Index.CompareTo(other.Index);
}

/// <summary>One example: a label, and a run of entries in an array that many rows share.</summary>
internal readonly struct Row(double label, Entry[] storage, int offset, int length)
{
    public double Label => label;

    public Span<Entry> Entries => storage.AsSpan(offset, length);

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double Dot(float[] weights)
    {
        Span<Entry> entries = Entries;
        float even = 0, odd = 0;
        int i = 0;
        for (; i + 1 < entries.Length; i += 2)
        {
            even += weights[entries[i].Index] * entries[i].Value;
            odd += weights[entries[i + 1].Index] * entries[i + 1].Value;
        }

        return (double)even + odd + (i < entries.Length ? weights[entries[i].Index] * entries[i].Value : 0);
    }
}
