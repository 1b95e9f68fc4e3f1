using System.Runtime.CompilerServices;
using Akka.Configuration;
using SparCml.Actors.Collectives;
using SparCml.Actors.Membership;
using SparCml.Actors.Ranks;

namespace SparCml;

/// <summary>One rank of a group, and the collectives that it takes part in.</summary>
/// <remarks>
/// A call is under way as soon as it returns its task, and many may be in flight. All ranks make the same calls in the same order,
/// unless they give them a <see cref="CollectiveOptions.Name"/>. Cancelling a call fails it on every rank, and leaves later calls alone.
/// A call that fails throws a <see cref="CollectiveException"/>. Any thread may use a communicator.
/// </remarks>
public sealed partial class Communicator : IAsyncDisposable, IDisposable
{
    private readonly IMembership? _membership;
    private readonly Lock _gate = new();
    private readonly CancellationTokenSource _disposing = new();
    private volatile State _state;
    private Task _regrouping = Task.CompletedTask;
    private Task? _disposal;

    internal Communicator(IMembership membership, RunningGeneration generation)
    {
        _membership = membership;
        _state = new State(generation, generation.Handle.Whole, generation.Handle.Setup.Generation > 1
            ? new GroupChange(null, generation) : null);
    }

    private Communicator(State state) => _state = state;

    /// <summary>This rank's number, from 0. A regroup may change it.</summary>
    public int Rank => _state.Group.Rank;

    /// <summary>The number of ranks.</summary>
    public int Size => _state.Group.Size;

    /// <summary>1 for the group as it first formed, and more after each regroup.</summary>
    public int Generation => Handle.Setup.Generation;

    /// <summary>
    /// How the current generation came about; null in the first. This is how a node that joins late learns whose state to take.
    /// </summary>
    public GroupChange? LastChange => _state.Change;

    /// <summary>
    /// How many nodes wait to join at the next regroup. Ranks learn of them at different times, so agree on it with an allreduce.
    /// </summary>
    public int WaitingNodes => _membership?.WaitingNodes ?? 0;

    internal RankHandle Handle => _state.Running.Handle;

    /// <summary>Joins the group that <c>sparcml run</c>, <c>mpirun</c> or the settings describe; with none, a group of one.</summary>
    /// <exception cref="ConfigurationException">A setting is unknown or wrong.</exception>
    /// <exception cref="CollectiveException">The group did not form.</exception>
    [OverloadResolutionPriority(1)]
    public static async Task<Communicator> JoinAsync(JoinOptions? options = null, CancellationToken cancellationToken = default)
    {
        options ??= new JoinOptions();
        (IMembership membership, RunningGeneration generation) =
            await Joining.JoinAsync(options, options.LoadSettings(Environment.GetEnvironmentVariable), cancellationToken)
                .ConfigureAwait(false);
        return new Communicator(membership, generation);
    }

    /// <inheritdoc cref="JoinAsync(JoinOptions, CancellationToken)"/>
    public static Task<Communicator> JoinAsync(CancellationToken cancellationToken) => JoinAsync(null, cancellationToken);

    /// <summary>Forms sub-groups of the ranks that give the same colour, numbered in order of key and then of rank.</summary>
    /// <remarks>A sub-group shares this rank's connections, and ends when this communicator regroups or is disposed.</remarks>
    public async Task<Communicator> SplitAsync(int color, int key = 0, CancellationToken cancellationToken = default)
    {
        State state = Current;
        Group group = await state.Submit(state.Factory(null).Split(color, key), cancellationToken).ConfigureAwait(false);
        return new Communicator(state with { Group = group });
    }

    /// <summary>Forms a sub-group without any call, so the ranks outside it need not take part. Each member asks for it alike.</summary>
    /// <remarks>It ends as one from <see cref="SplitAsync"/> does.</remarks>
    /// <param name="ranks">The members, in their new order, with this rank among them.</param>
    /// <param name="name">Keeps its calls apart from those of another sub-group of the same members.</param>
    public Communicator CreateSubGroup(IReadOnlyList<int> ranks, string name = "")
    {
        ArgumentNullException.ThrowIfNull(ranks);
        ArgumentNullException.ThrowIfNull(name);
        State state = Current;
        return new Communicator(state with { Group = state.Group.Subset([.. ranks], name) });
    }

    /// <summary>Says that this rank only waits for its calls, and starts no other on any thread, until the result is disposed.</summary>
    /// <remarks>
    /// If every rank says so and each waits for a call that another has not made, those calls fail after <c>sparcml.deadlock-timeout</c>.
    /// Without it the ranks can only warn, since one of them might be about to make the missing call. A rank in an unnamed barrier
    /// need not say so if another that has said so waits in a named call, as a training step does.
    /// </remarks>
    public IDisposable DeclareBlocked() => Handle.DeclareBlocked();

    /// <summary>Forms the next generation from the ranks that survive and the nodes that wait to join. Every survivor calls it.</summary>
    /// <remarks>Survivors keep their order, and calls in flight fail. If it throws, this rank is out of the group for good.</remarks>
    /// <param name="progress">How far this rank has come, such as its last complete step; the result says who is ahead.</param>
    /// <param name="cancellationToken">Gives up the rank.</param>
    /// <exception cref="RankLostException">The others went on without this rank, or too few of them could be reached.</exception>
    public Task<GroupChange> RegroupAsync(long progress = 0, CancellationToken cancellationToken = default)
    {
        lock (_gate)
        {
            State state = Current;
            if (_membership is null || !_regrouping.IsCompletedSuccessfully)
                throw new InvalidOperationException(
                    _membership is null
                        ? "Only the whole group regroups, not a sub-group."
                        : "This rank is regrouping already, or failed to.");
            Task<GroupChange> regrouping = FormNextAsync(_membership, state, progress, cancellationToken);
            _regrouping = regrouping;
            return regrouping;
        }
    }

    /// <summary>Leaves the group, once the others have received all that this rank sent. Calls still in flight fail.</summary>
    public ValueTask DisposeAsync()
    {
        lock (_gate)
            return new ValueTask(_disposal ??= LeaveAsync());
    }

    /// <summary>As <see cref="DisposeAsync"/>, but blocks.</summary>
    public void Dispose() => DisposeAsync().AsTask().GetAwaiter().GetResult();

    private State Current
    {
        get
        {
            ObjectDisposedException.ThrowIf(_disposal is not null, this);
            return _state;
        }
    }

    private async Task<GroupChange> FormNextAsync(IMembership membership, State state, long progress, CancellationToken cancellationToken)
    {
        using var stop = CancellationTokenSource.CreateLinkedTokenSource(cancellationToken, _disposing.Token);
        await state.Running.Handle.LeaveAsync(
            () => new CollectiveException("The call belongs to a generation of the group that has ended.")).ConfigureAwait(false);
        RunningGeneration next = await membership.RegroupAsync(state.Running, progress, stop.Token).ConfigureAwait(false);
        _state = new State(next, next.Handle.Whole, new GroupChange(state.Running, next)) { EarlierBytes = BytesSent };
        return _state.Change!;
    }

    private async Task LeaveAsync()
    {
        await _disposing.CancelAsync().ConfigureAwait(false);
        await _regrouping.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        _disposing.Dispose();
        if (_membership is null)
            return;
        await Handle.LeaveAsync(() => new ObjectDisposedException(nameof(Communicator)), isFinal: true).ConfigureAwait(false);
        await _membership.DisposeAsync().ConfigureAwait(false);
    }

    private sealed record State(RunningGeneration Running, Group Group, GroupChange? Change)
    {
        public long EarlierBytes { get; init; }

        public CollectiveFactory Factory(CollectiveOptions? options) => new(Group, options ?? CollectiveOptions.Default);

        public Task<TResult> Submit<TResult>(Collective<TResult> collective, CancellationToken cancellation)
        {
            Running.Handle.Submit(collective, cancellation);
            return collective.Task;
        }
    }
}
