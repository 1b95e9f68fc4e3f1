namespace SparCml;

/// <summary>How an allreduce moves and sums its data. Each is correct at any density; they differ in time.</summary>
public enum Algorithm
{
    /// <summary>Picks from the link's costs and the size of the last such call's result. The pick never shows in the bits.</summary>
    /// <remarks>Where ranks share some of several hosts, it sums each host first, so its rounding follows their layout.</remarks>
    Auto = 0,

    /// <summary>Partners swap everything they hold, log P times. The fewest steps: best for small data.</summary>
    RecursiveDoubling = 1,

    /// <summary>Each rank sums one range, then all gather the ranges. Best when the inputs are large or overlap.</summary>
    SplitAllgather = 2,

    /// <summary>As <see cref="SplitAllgather"/>, but the ranges are gathered dense, where they can be quantized.</summary>
    SplitDense = 3,

    /// <summary>Sparse ranges travel round a ring, once to be summed and once to be shared.</summary>
    Ring = 4,

    /// <summary>The ring on the full vector.</summary>
    DenseRing = 5,

    /// <summary>Rabenseifner's algorithm on the full vector: the baseline that ignores sparsity.</summary>
    Dense = 6,

    /// <summary>Rabenseifner's pattern on sparse data: ranges are halved log P times, then gathered.</summary>
    RecursiveHalving = 7,

    /// <summary>The ranks of a host sum in one shared region and read one result, and the hosts then sum as single ranks would.</summary>
    /// <remarks>
    /// Only <see cref="Auto"/> takes it where ranks share some of several hosts. Asked for by name, it has to keep its order of summing,
    /// and runs there as <see cref="SplitAllgather"/>.
    /// </remarks>
    HostSum = 8,
}
