using SparCml.Kernels.Coding;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>What a complete call has shown of its vectors, which is the same on every rank.</summary>
/// <remarks>Counts are of entries, and <c>ValueBytes</c> are those of an entry's value or row.</remarks>
internal readonly record struct CallSizes(int Dimension, int ValueBytes, int LargestInput, int ResultCount, EntryForm Form = default);

/// <summary>
/// Predicts an allreduce's time from latency, bandwidth and the cost of summing, step by step as the algorithm would run.
/// </summary>
/// <remarks>
/// Fill-in follows the paper's uniform model, M·(1 − (1 − k/M)^m) after m ranks, but over the M coordinates that would explain the
/// result that was really seen. That covers everything from identical inputs (M = k) to disjoint ones.
/// A step takes the near link if all its partners share a machine.
/// Where ranks share cores, a step's work takes as many times as long as there are working ranks on a core.
/// </remarks>
internal sealed class CostModel
{
    /// <summary>A plan changes only for a gain that is larger than the model's noise.</summary>
    public const double SwitchBelow = 0.97;

    private const double ChunkBytes = 256 << 10;
    private const double HeaderBytes = 35;
    private const double ChunkHeaderBytes = 25;

    private readonly LinkCosts _near;
    private readonly LinkCosts _far;
    private readonly Group _group;
    private readonly int _size;
    private readonly RankTree _tree;
    private readonly double _dimension;
    private readonly int _valueBytes;
    private readonly EntryForm _form;
    private readonly double _input;
    private readonly double _universe;
    private readonly double _ranksPerCore;

    public CostModel(Network network, Group group, CallSizes seen)
    {
        (int dimension, int valueBytes, int largestInput, int resultCount, _form) = seen;
        int size = group.Size;
        _group = group;
        _size = size;
        _tree = new RankTree(size);
        _dimension = dimension;
        _valueBytes = valueBytes;
        _near = network.Relative(isNear: true);
        _far = network.Relative(isNear: false);
        _ranksPerCore = network.RanksPerCore;
        _input = Math.Max(1, largestInput);

        // A bisection for the universe whose union has the result's size. A full result only says that it is the whole dimension.
        bool isFull = resultCount == dimension;
        double low = _input;
        double high = isFull ? dimension : _input * size * size;
        for (int step = 0; step < 24; step++)
        {
            _universe = Math.Sqrt(low * high);
            if (isFull || Union(size) < resultCount)
                low = _universe;
            else
                high = _universe;
        }
    }

    public double Seconds(Algorithm algorithm) => algorithm switch
    {
        Algorithm.RecursiveDoubling => Fold() + Doubling(),
        Algorithm.RecursiveHalving => Fold() + Halving(),
        _ => Split(),
    };

    /// <summary>The algorithm for single ranks that is in use, unless another is clearly better.</summary>
    public Algorithm Cheapest(Algorithm current)
    {
        Algorithm best = current;
        double least = Seconds(current) * SwitchBelow;
        ReadOnlySpan<Algorithm> candidates = [Algorithm.RecursiveDoubling, Algorithm.RecursiveHalving, Algorithm.SplitAllgather];
        foreach (Algorithm candidate in candidates)
        {
            if (candidate != current && Seconds(candidate) is var seconds && seconds < least)
            {
                best = candidate;
                least = seconds;
            }
        }

        return best;
    }

    /// <summary>The time of <see cref="Algorithm.HostSum"/> on one host, with so many owners.</summary>
    public double HostSumSeconds(int owners)
    {
        double cores = Math.Max(1, _size / _ranksPerCore);
        int placingMessages = 3 * (owners - 1);
        // The head takes part in every stage, and where cores are few, the messages of all ranks take turns on them.
        double messagesOfHead = owners + (2.0 * (_size - 1)) + placingMessages;
        double messagesOfCore = 2 * (((owners + 1.0) * (_size - 1)) + placingMessages) / cores;
        double inputBytes = _input * (_valueBytes + (IsDense(1) ? 0 : sizeof(int))) * (_size - 1) / _size;
        // Of two slices of a sparse sum, only one is copied to its place.
        double placingSeconds = Assemble(1) * (owners == 2 && !IsDense(_size) ? 0.5 : 1);
        return ((owners == 1 ? 2 : 5) * _near.LatencySeconds)
            + (Math.Max(messagesOfHead, messagesOfCore) * _near.MessageSeconds)
            + (inputBytes * _near.WorkPerByte * _ranksPerCore)
            + ((SumOfAll(1) + placingSeconds) / Math.Min(owners, cores));
    }

    /// <summary>The entries of the sum over so many ranks.</summary>
    public double Union(double ranks) => Math.Min(_dimension, _universe * (1 - Math.Pow(1 - Math.Min(1, _input / _universe), ranks)));

    /// <summary>Whether the sum over so many ranks is stored dense.</summary>
    private bool IsDense(double ranks) =>
        !_form.IsRow && (ranks <= 1
            ? _input >= _dimension
            : 2 * Union(Math.Max(1, ranks / 2)) > _dimension * _valueBytes / (_valueBytes + sizeof(int)));

    private double Fold() =>
        _tree.Pairs == 0 ? 0 : Step(Within(1), _tree.Pairs, 1, 1, Sum(2, 1)) + Step(Within(1), _tree.Pairs, _size, 1, Assemble(1));

    private double Doubling()
    {
        // While all pairs lie in one half of the tree, no path from a pair to a pair takes every step.
        double seconds = _tree.Pairs > 0 && 2 * _tree.Pairs <= _tree.Leaves ? -Within(1).LatencySeconds : 0;
        for (int leaves = 1; leaves < _tree.Leaves; leaves *= 2)
            seconds += Step(Within(2 * leaves), _tree.Leaves, Ranks(leaves), 1, Sum(Ranks(2 * leaves), 1));
        return seconds;
    }

    private double Halving()
    {
        double seconds = 0;
        for (int leaves = 1; leaves < _tree.Leaves; leaves *= 2)
            seconds += Step(Within(2 * leaves), _tree.Leaves, Ranks(leaves), 0.5 / leaves, Sum(Ranks(2 * leaves), 0.5 / leaves));
        return seconds + Gather(_tree.Leaves, held => Within(_tree.Leaves / held));
    }

    private double Split()
    {
        double sum = SumOfAll(1.0 / _size);
        LinkCosts link = Within(_tree.Leaves);
        return Step(link, _size, 1, (_size - 1.0) / _size, sum, messages: _size - 1, parts: _size - 1) + Gather(_size, _ => link);
    }

    /// <summary>Combining all ranks' parts over a share of the dimension.</summary>
    private double SumOfAll(double share)
    {
        double seconds = 0;
        for (int ranks = 2; ranks < 2 * _size; ranks *= 2)
            seconds += Sum(Math.Min(ranks, _size), share) * Math.Max(1, _size / ranks);
        return seconds;
    }

    /// <summary>The link between the ranks of a subtree with so many leaves.</summary>
    private LinkCosts Within(int leaves) => _group.AreSubtreesNear(leaves) ? _near : _far;

    /// <summary>The most ranks under so many leaves: the pairs come first.</summary>
    private double Ranks(int leaves) => leaves + Math.Min(leaves, _tree.Pairs);

    private double Gather(int ranges, Func<int, LinkCosts> linkWhenHolding)
    {
        double seconds = IsDense(_size) ? 0 : Assemble(1) * Crowding(ranges);
        for (int held = 1; held < ranges; held *= 2)
        {
            int parts = Math.Min(held, ranges - held);
            double share = (double)parts / ranges;
            double workSeconds = IsDense(_size) ? Assemble(share) : 0;
            seconds += Step(linkWhenHolding(held), ranges, _size, share, workSeconds, parts: parts, forwards: held > 1);
        }

        return seconds;
    }

    private double Assemble(double share) =>
        WorkCosts.Copy(share * (IsDense(_size) ? _dimension * _valueBytes : Union(_size) * (_valueBytes + sizeof(int))));

    /// <summary>Combining two halves of so many ranks over a share of the dimension.</summary>
    private double Sum(double ranks, double share)
    {
        double half = Math.Max(1, ranks / 2);
        double entries = 2 * Union(half) * share;
        // Ranks that share a core share its cache too, so what one of them has merged is in memory by the time that it is next read.
        double evictedBytes = _ranksPerCore > 1 ? entries * (_valueBytes + sizeof(int)) : 0;
        if (_form.RowLength > 1)
            return WorkCosts.MergeRows(entries, _valueBytes);
        return !IsDense(ranks)
            ? WorkCosts.Merge(entries) + WorkCosts.Copy(evictedBytes)
            : WorkCosts.Copy(share * _dimension * _valueBytes) + (IsDense(half) ? 0 : WorkCosts.Scatter(entries));
    }

    /// <summary>How many times as long work takes while so many of the group's ranks do it.</summary>
    private double Crowding(int workers) => Math.Max(1, _ranksPerCore * workers / _size);

    /// <summary>So many workers each send and receive a share of the sum over so many ranks, and work on its chunks as they come.</summary>
    private double Step(
        LinkCosts link, int workers, double ranks, double share, double workSeconds, int messages = 1, int parts = 1, bool forwards = false)
    {
        double width = share * _dimension;
        double count = share * Union(ranks);
        double codingSeconds = 0;
        double bytes = width * _valueBytes;
        if (!IsDense(ranks) || CodingChoice.ThinningPays(count, width, _valueBytes, link.SecondsPerByte))
        {
            (IndexCoding coding, double indexBytes) = CodingChoice.Cheapest(count / parts, width / parts, link.SecondsPerByte);
            bytes = (count * _valueBytes) + (indexBytes * parts);
            codingSeconds = (parts * CodingChoice.WorkSeconds(coding, count / parts, width / parts))
                + (IsDense(ranks) ? width * CodingChoice.ThinningPerCoordinate : 0);
        }

        double frames = Math.Max(messages, Math.Ceiling(bytes / ChunkBytes));
        double wire = (bytes + (frames * HeaderBytes) + (parts * ChunkHeaderBytes)) * link.SecondsPerByte;
        double work = workSeconds + (forwards ? codingSeconds / 2 : codingSeconds) + (2 * frames * link.MessageSeconds)
            + (bytes * link.WorkPerByte);
        work *= Crowding(workers);
        return link.LatencySeconds + Math.Max(wire, work) + (Math.Min(wire, work) / frames);
    }
}
