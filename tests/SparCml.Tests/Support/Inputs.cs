using System.Numerics;
using System.Runtime.InteropServices;

namespace SparCml.Tests.Support;

public enum Shape
{
    Random,
    Empty,
    Disjoint,
    Identical,
    Full,
    Unequal,
}

/// <summary>Each rank's entries, as plain dictionaries. Values are small whole numbers, so every order of summing is exact.</summary>
internal sealed class Inputs<T>(int dimension, IEnumerable<Dictionary<int, T>> entries) : IDisposable
    where T : unmanaged, INumber<T>
{
    private readonly List<SparseVector<T>> _vectors = [];

    public int Dimension => dimension;

    public List<Dictionary<int, T>> Entries { get; } = [.. entries];

    public SparseVector<T> this[int rank]
    {
        get
        {
            Dictionary<int, T> mine = Entries[rank];
            _vectors.Add(mine.Count == dimension
                ? SparseVector.CreateDense<T>([.. Enumerable.Range(0, dimension).Select(index => mine[index])])
                : SparseVector.Create<T>(dimension, [.. mine.Keys], [.. mine.Values]));
            return _vectors[^1];
        }
    }

    /// <summary>Combines the entries in rank order by a plain loop, and lists them by index.</summary>
    public Dictionary<int, T> Combined(Func<T, T, T>? combine = null)
    {
        var result = new Dictionary<int, T>();
        combine ??= (left, right) => left + right;
        foreach (Dictionary<int, T> mine in Entries)
        {
            foreach ((int index, T value) in mine)
                result[index] = result.TryGetValue(index, out T before) ? combine(before, value) : value;
        }

        int[] indices = [.. result.Keys];
        Array.Sort(indices);
        return indices.ToDictionary(index => index, index => result[index]);
    }

    public void Dispose() => _vectors.ForEach(vector => vector.Dispose());
}

internal static class Inputs
{
    public static Inputs<T> Of<T>(Shape shape, int ranks, int dimension, int count, int seed = 0)
        where T : unmanaged, INumber<T>
    {
        var random = new Random(seed);
        int[] shared = Draw(count);
        return new Inputs<T>(dimension, Enumerable.Range(0, ranks).Select(rank => (shape switch
        {
            Shape.Empty => [],
            Shape.Identical => shared,
            Shape.Disjoint =>
                [.. shared.Select(index => (long)index - (index % ranks) + rank).Where(index => index < dimension)
                    .Select(index => (int)index).Distinct()],
            Shape.Full => [.. Enumerable.Range(0, dimension)],
            Shape.Unequal => rank == ranks / 2 ? Draw(dimension) : Draw(rank % 2),
            _ => Draw(count),
        }).ToDictionary(index => index, _ => T.CreateTruncating(random.Next(1, 4) * ((2 * random.Next(2)) - 1)))));

        int[] Draw(int draws) => [.. Enumerable.Range(0, draws).Select(_ => random.Next(dimension)).Distinct()];
    }

    /// <summary>Values whose sum depends on its order.</summary>
    public static Inputs<float> Fractions(int ranks, int dimension, int count, int seed = 0)
    {
        var random = new Random(seed);
        return new Inputs<float>(
            dimension, Of<float>(Shape.Random, ranks, dimension, count, seed)
                .Entries.Select(mine => mine.ToDictionary(entry => entry.Key, _ => random.NextSingle() - 0.5f)));
    }

    /// <summary>Asserts that a vector holds exactly these entries, and the neutral element everywhere else.</summary>
    public static void AssertHolds<T>(this SparseVector<T> vector, IDictionary<int, T> expected, T neutral = default, string context = "")
        where T : unmanaged, INumber<T>
    {
        int last = -1, found = 0;
        foreach ((int index, T value) in vector)
        {
            bool isExpected = expected.TryGetValue(index, out T wanted);
            if (index <= last || !value.Equals(isExpected ? wanted : neutral))
                Assert.Fail($"{context}: index {index} after {last} holds {value}, not {(isExpected ? wanted : neutral)}.");
            (last, found) = (index, found + (isExpected && !wanted.Equals(neutral) ? 1 : 0));
        }

        Assert.True(expected.Values.Count(value => !value.Equals(neutral)) == found,
            $"{context}: only {found} of {expected.Count} entries are there.");
        Assert.Equal(neutral, vector.AbsentValue);
    }

    /// <summary>Asserts that all ranks hold the same form and bits, and returns the first.</summary>
    public static SparseVector<T> Agreed<T>(this IReadOnlyList<SparseVector<T>> results, string context = "")
        where T : unmanaged, INumber<T>
    {
        foreach (SparseVector<T> result in results.Skip(1))
        {
            bool same = result.IsDense == results[0].IsDense && result.Indices.SequenceEqual(results[0].Indices)
                && MemoryMarshal.AsBytes(result.Values).SequenceEqual(MemoryMarshal.AsBytes(results[0].Values));
            Assert.True(same, $"{context}: the ranks' results differ.");
            result.Dispose();
        }

        return results[0];
    }

    public static Task<TResult[]> OnAll<TResult>(this IEnumerable<Communicator> ranks, Func<Communicator, Task<TResult>> call) =>
        Task.WhenAll([.. ranks.Select(call)]).Soon();

    public static Task OnAll(this IEnumerable<Communicator> ranks, Func<Communicator, Task> call) =>
        Task.WhenAll([.. ranks.Select(call)]).Soon();
}
