using System.Numerics;
using System.Runtime.CompilerServices;
using SparCml.Actors.Collectives;

namespace SparCml;

// Inputs are never changed, and may be disposed while their call is in flight. The caller owns each vector that a call returns.
public sealed partial class Communicator
{
    /// <summary>Completes once every rank has called it.</summary>
    [OverloadResolutionPriority(1)]
    public Task BarrierAsync(CollectiveOptions? options = null, CancellationToken cancellationToken = default) =>
        Submit(options, factory => factory.Barrier(), cancellationToken);

    /// <inheritdoc cref="BarrierAsync(CollectiveOptions, CancellationToken)"/>
    public Task BarrierAsync(CancellationToken cancellationToken) => BarrierAsync(null, cancellationToken);

    /// <summary>Combines all ranks' vectors. Every rank gets the same bits, in a vector that it owns.</summary>
    [OverloadResolutionPriority(1)]
    public Task<SparseVector<T>> AllReduceAsync<T>(
        SparseVector<T> input, CollectiveOptions? options = null, CancellationToken cancellationToken = default)
        where T : unmanaged, INumber<T> => Submit(options, factory => factory.AllReduce(input), cancellationToken);

    /// <inheritdoc cref="AllReduceAsync{T}(SparseVector{T}, CollectiveOptions, CancellationToken)"/>
    public Task<SparseVector<T>> AllReduceAsync<T>(SparseVector<T> input, CancellationToken cancellationToken)
        where T : unmanaged, INumber<T> => AllReduceAsync(input, null, cancellationToken);

    /// <summary>
    /// Replaces dense values with their combination over all ranks. Leave them alone until the task ends; if it fails, they are unchanged.
    /// </summary>
    public Task AllReduceInPlaceAsync<T>(Memory<T> values, CollectiveOptions? options = null, CancellationToken cancellationToken = default)
        where T : unmanaged, INumber<T> => Submit(options, factory => factory.AllReduceInPlace(values), cancellationToken);

    /// <summary>Allreduces many small vectors at the latency of one. The caller owns each result.</summary>
    public Task<SparseVector<T>[]> AllReduceFusedAsync<T>(
        IReadOnlyList<SparseVector<T>> inputs, CollectiveOptions? options = null, CancellationToken cancellationToken = default)
        where T : unmanaged, INumber<T> => Submit(options, factory => factory.AllReduceFused(inputs), cancellationToken);

    /// <summary>Combines all ranks' rows of one table. Each row that any rank gave is in the result, which every rank owns.</summary>
    public Task<RowVector<T>> AllReduceRowsAsync<T>(
        RowVector<T> input, CollectiveOptions? options = null, CancellationToken cancellationToken = default)
        where T : unmanaged, INumber<T> => Submit(options, factory => factory.AllReduceRows(input), cancellationToken);

    /// <summary>Makes a call of <see cref="AllReduceRowsAsync"/> for each table, in order, and lets those calls share messages.</summary>
    /// <remarks>
    /// Neighbours with one row length share them if every rank passes the same tables together, and then succeed or fail together. Ranks
    /// that group their calls in other ways get the same sums, only more slowly.
    /// </remarks>
    public IReadOnlyList<Task<RowVector<T>>> AllReduceTables<T>(
        IReadOnlyList<RowVector<T>> inputs, CollectiveOptions? options = null, CancellationToken cancellationToken = default)
        where T : unmanaged, INumber<T>
    {
        State state = Current;
        (List<Collective> calls, Task<RowVector<T>>[] sums) = state.Factory(options).AllReduceTables(inputs);
        foreach (Collective call in calls)
            state.Running.Handle.Submit(call, cancellationToken);
        return sums;
    }

    /// <summary>
    /// Gives every rank the <paramref name="k"/> largest magnitudes of the sum or mean, with traffic that follows k and not the rank count.
    /// </summary>
    public Task<SparseVector<T>> AllReduceTopKAsync<T>(
        SparseVector<T> input, int k, CollectiveOptions? options = null, CancellationToken cancellationToken = default)
        where T : unmanaged, INumber<T> => Submit(options, factory => factory.AllReduceTopK(input, k), cancellationToken);

    /// <summary>
    /// Gives every rank all ranks' entries in one vector of the same dimension. It fails if two ranks hold the same index.
    /// </summary>
    public Task<SparseVector<T>> AllGatherAsync<T>(
        SparseVector<T> input, CollectiveOptions? options = null, CancellationToken cancellationToken = default)
        where T : unmanaged, INumber<T> => Submit(options, factory => factory.AllGather(input), cancellationToken);

    /// <summary>Gives every rank the root's vector. The others pass any vector of that dimension, such as an empty one.</summary>
    public Task<SparseVector<T>> BroadcastAsync<T>(
        SparseVector<T> input, int root, CollectiveOptions? options = null, CancellationToken cancellationToken = default)
        where T : unmanaged, INumber<T> => Submit(options, factory => factory.Broadcast(input, root), cancellationToken);

    /// <summary>Replaces every rank's dense values with the root's, bit for bit. If the call fails, they are unchanged.</summary>
    public Task BroadcastInPlaceAsync<T>(
        Memory<T> values, int root, CollectiveOptions? options = null, CancellationToken cancellationToken = default)
        where T : unmanaged, INumber<T> => Submit(options, factory => factory.BroadcastInPlace(values, root), cancellationToken);

    /// <summary>Combines all ranks' vectors on the root. The others get null.</summary>
    public Task<SparseVector<T>?> ReduceAsync<T>(
        SparseVector<T> input, int root, CollectiveOptions? options = null, CancellationToken cancellationToken = default)
        where T : unmanaged, INumber<T> => Submit(options, factory => factory.Reduce(input, root), cancellationToken);

    /// <summary>
    /// Combines all ranks' vectors and gives each rank its <see cref="ShareOf"/> the result, with indices counted from the share's start.
    /// </summary>
    public Task<SparseVector<T>> ReduceScatterAsync<T>(
        SparseVector<T> input, CollectiveOptions? options = null, CancellationToken cancellationToken = default)
        where T : unmanaged, INumber<T> => Submit(options, factory => factory.ReduceScatter(input), cancellationToken);

    /// <summary>This rank's range when <paramref name="length"/> items are shared out evenly, in rank order.</summary>
    public Range ShareOf(int length)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(length);
        Group group = _state.Group;
        return SplitPoints.EvenPoint(length, group.Size, group.Rank)..SplitPoints.EvenPoint(length, group.Size, group.Rank + 1);
    }

    private Task<TResult> Submit<TResult>(
        CollectiveOptions? options, Func<CollectiveFactory, Collective<TResult>> create, CancellationToken cancellation)
    {
        State state = Current;
        return state.Submit(create(state.Factory(options)), cancellation);
    }
}
