using System.Numerics;
using System.Runtime.CompilerServices;

namespace SparCml.Learning.Linear;

/// <summary>Numbers the features that occur from 0, so that memory follows their count and not the largest index.</summary>
internal sealed class FeatureMap
{
    // Up to here a bit for each possible index is small, and several times faster than a hash table.
    private const int MaxBitmapIndex = 1 << 27;

    private readonly (ulong Bits, int Before)[] _words = [];
    private readonly Dictionary<int, int>? _table;

    public FeatureMap(int[] indices)
    {
        Indices = indices;
        if (indices is [.., > MaxBitmapIndex])
        {
            _table = indices.Index().ToDictionary(feature => feature.Item, feature => feature.Index);
            return;
        }

        _words = new (ulong, int)[(indices.LastOrDefault() >> 6) + 1];
        for (int feature = indices.Length - 1; feature >= 0; feature--)
            _words[indices[feature] >> 6] = (_words[indices[feature] >> 6].Bits | (1UL << indices[feature]), feature);
    }

    /// <summary>Each feature's index in the file, rising. The bias, if any, is the feature after the last.</summary>
    public int[] Indices { get; }

    /// <summary>The features of all ranks' rows.</summary>
    public static async Task<FeatureMap> AgreeAsync(Communicator world, DataShard shard, CancellationToken cancellation)
    {
        int[] local = Occurring(shard);
        using SparseVector<int> mine = SparseVector.Create<int>(shard.LargestIndex + 1, local, [.. local.Select(_ => 1)]);
        using SparseVector<int> all = await world.AllReduceAsync(mine, cancellation).ConfigureAwait(false);
        var indices = new List<int>(all.Count);
        foreach ((int index, int ranks) in all)
        {
            if (ranks > 0)
                indices.Add(index);
        }

        return new FeatureMap([.. indices]);
    }

    /// <returns>−1 for an index that does not occur.</returns>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int Find(int index)
    {
        if ((uint)(index >> 6) >= _words.Length)
            return index == Entry.Bias ? Indices.Length : _table?.GetValueOrDefault(index, -1) ?? -1;
        (ulong bits, int before) = _words[index >> 6];
        return (bits >> index & 1) == 0 ? -1 : before + BitOperations.PopCount(bits & ((1UL << index) - 1));
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static int[] Occurring(DataShard shard)
    {
        var seen = new HashSet<int>();
        ulong[] words = new ulong[shard.LargestIndex > MaxBitmapIndex ? 0 : (shard.LargestIndex >> 6) + 1];
        foreach (Row row in shard.Rows)
        {
            foreach (Entry entry in row.Entries)
            {
                if ((uint)(entry.Index >> 6) < words.Length)
                    words[entry.Index >> 6] |= 1UL << entry.Index;
                else if (entry.Index != Entry.Bias)
                    seen.Add(entry.Index);
            }
        }

        List<int> indices = [.. seen];
        for (int word = 0; word < words.Length; word++)
        {
            for (ulong bits = words[word]; bits != 0; bits &= bits - 1)
                indices.Add((word << 6) + BitOperations.TrailingZeroCount(bits));
        }

        return [.. indices];
    }
}
