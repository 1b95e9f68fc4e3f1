using SparCml.Learning.Deltas;

namespace SparCml.Learning;

/// <summary>Gives all ranks one rank's weights, again and again, by sending what has changed since the last time.</summary>
/// <remarks>
/// The source keeps one copy of the weights, and a receiver none. A receiver that is new, or whose weights have drifted, gets the blocks
/// that differ in full. It outlasts a regroup, and the source stays the same node whatever its new number.
/// </remarks>
public sealed class WeightSync
{
    private readonly Communicator _world;
    private readonly Weights _weights;
    private readonly (string Name, string Form)[] _layout;
    private SentWeights? _sent;
    private long _seniority = SyncPlan.Receives;
    private Task _broadcast = Task.CompletedTask;

    /// <summary>It makes no call, so a newcomer can create one at any time. The source copies its weights.</summary>
    /// <param name="world">The group. For a shard, that is its owner and the receivers.</param>
    /// <param name="weights">This rank's. All have the same names, types and shapes.</param>
    /// <param name="source">The rank that sends.</param>
    public WeightSync(Communicator world, Weights weights, int source = 0)
    {
        ArgumentNullException.ThrowIfNull(world);
        ArgumentNullException.ThrowIfNull(weights);
        if (source < 0 || source >= world.Size)
            throw new ArgumentException($"The source is {source}, and the ranks are 0 to {world.Size - 1}.");
        _world = world;
        _weights = weights;
        NamedTensor[] tensors = weights.Tensors;
        _layout = tensors.Layout();
        int[] ties = tensors.Ties(isWritten: world.Rank != source);
        if (world.Rank != source)
            return;
        _seniority = 0;
        _sent = new SentWeights(tensors.Length);
        _sent.AddMissing(tensors, ties);
    }

    internal bool IsSource => _seniority != SyncPlan.Receives;

    /// <summary>Every rank calls it, and then holds the source's bits. Leave the weights alone until the task ends.</summary>
    /// <remarks>If it fails, a receiver may hold some new blocks and some old ones, until the next broadcast.</remarks>
    /// <param name="options">The calls' timeout, and their name. Two that run at once on one group need different names.</param>
    /// <param name="cancellationToken">Fails it on every rank.</param>
    /// <exception cref="InvalidDataException">The ranks' models differ in a name, a type or a shape.</exception>
    public Task BroadcastAsync(CollectiveOptions? options = null, CancellationToken cancellationToken = default) =>
        BroadcastAsync(_weights, _world.Cores, options, cancellationToken);

    /// <summary>For a caller whose tensors may have moved.</summary>
    internal Task BroadcastAsync(Weights weights, int threads, CollectiveOptions? options, CancellationToken cancellation)
    {
        if (!_broadcast.IsCompleted)
            throw new InvalidOperationException("The last broadcast of these weights is still under way.");
        NamedTensor[] tensors = weights.Tensors;
        if (TensorList.Difference("the model at first", _layout, "the model now", tensors.Layout()) is { } difference)
            throw new ArgumentException($"A model keeps its names, types and shapes, but {difference}.");
        int[] ties = tensors.Ties(isWritten: !IsSource);
        var named = new CollectiveOptions { Name = options?.Name ?? "weights", Timeout = options?.Timeout };
        var calls = new SyncCalls(_world, named, cancellation);
        return _broadcast = Task.Factory.StartNew(
            () => Broadcast(calls, tensors, ties, threads), CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default);
    }

    private void Broadcast(SyncCalls calls, NamedTensor[] tensors, int[] ties, int threads)
    {
        if (IsSource)
            _seniority++;
        var plan = SyncPlan.Agree(calls, tensors, ties, _seniority);
        if (plan.Source != _world.Rank)
        {
            _seniority = SyncPlan.Receives;
            _sent = null;
        }

        _sent?.AddMissing(tensors, ties);
        new SyncRound(calls, plan, tensors, ties, _sent, threads).Run();
    }
}
