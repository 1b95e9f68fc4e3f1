using System.Numerics;
using System.Runtime.CompilerServices;
using SparCml.Actors.Messages;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>Plans each call from the last result of the same name and signature, which every rank holds bit for bit.</summary>
internal sealed class Planner
{
    private const int MaxRemembered = 4096;

    // A dense vector up to this size is summed in the fewest steps, whatever they send.
    private const int ShortBytes = 16 << 10;
    private const int LongInPlaceBytes = 256 << 10;

    // A pace is believed over the probe only if it is better by more than calls differ among themselves.
    private const double ClearlyFaster = 0.8;

    private readonly Dictionary<CallKind, Memory> _memories = [];
    private Network _probed;
    private LinkCosts _nearAsSeen;
    private LinkCosts _farAsSeen;

    /// <param name="network">What it takes the links to cost, until it is told what they were probed to.</param>
    public Planner(Network network)
    {
        _probed = network;
        NetworkAsSeen = network;
        Believe(network);
    }

    /// <summary>The links with all that calls have shown of them. Ranks may differ in it, so no plan may rest on it.</summary>
    public Network NetworkAsSeen { get; private set; }

    /// <summary>The algorithm of the latest allreduce, for reports.</summary>
    public Algorithm LastAlgorithm { get; set; }

    /// <inheritdoc cref="Network.SharesMemory"/>
    public bool SharesMemory => _probed.SharesMemory;

    /// <inheritdoc cref="Network.RanksPerCore"/>
    public double RanksPerCore => _probed.RanksPerCore;

    /// <summary>Whether a call is sent from the caller's own memory. Its plan never changes, and is never doubling unless named.</summary>
    public static bool IsLongInPlace<T>(Signature signature) =>
        signature.Kind == CollectiveKind.AllReduceInPlace && (long)signature.Dimension * Unsafe.SizeOf<T>() >= LongInPlaceBytes;

    /// <summary>Knowing no inputs, the algorithm for so many single ranks that is never far from the best.</summary>
    public static Algorithm FirstAlgorithm(int ranks, bool isShort, bool isRounded) =>
        ranks <= 2 || isShort ? Algorithm.RecursiveDoubling : isRounded ? Algorithm.SplitAllgather : Algorithm.RecursiveHalving;

    /// <summary>Takes the costs that a probe has given, which are the same on every rank.</summary>
    public void Calibrate(Network probed)
    {
        _probed = probed;
        Believe(probed);
    }

    /// <summary>A link of <see cref="NetworkAsSeen"/>, on the scale of <see cref="WorkCosts"/>.</summary>
    public LinkCosts LinkAsSeen(bool isNear) => isNear ? _nearAsSeen : _farAsSeen;

    public Plan Choose<T>(Call call)
    {
        // After a disagreement every rank starts from nothing, so their memories agree again.
        if (call.PlanTag == Call.Replanned)
            _memories.Remove(call.Kind);
        _memories.TryGetValue(call.Kind, out Memory? memory);
        Plan plan = memory?.Plan ?? FirstPlan<T>(call);
        if (call.PlanTag != Call.Replanned)
            call.PlanTag = plan.Tag;
        call.Pace.Hear(memory?.OwnPicosecondsPerByte ?? 0);
        return plan;
    }

    /// <param name="call">A call that is complete.</param>
    /// <param name="used">Its plan.</param>
    /// <param name="result">Null if it was never whole in one place.</param>
    public void Learn<T>(Call call, Plan used, Part<T>? result)
        where T : unmanaged
    {
        Signature signature = call.Collective.Signature;
        if (!_memories.TryGetValue(call.Kind, out Memory? memory))
        {
            if (_memories.Count == MaxRemembered)
                _memories.Clear();
            _memories[call.Kind] = memory = new Memory(used);
        }

        bool linkSeemsFaster = LearnPace(call, memory);
        // Rounding follows the ranges, so a plan that depended on timing would show in the bits; so would a ring's order of summing.
        bool adapts = signature.Bits == 0 && !IsLongInPlace<T>(signature)
            && signature.Algorithm is Algorithm.Auto or Algorithm.SplitAllgather or Algorithm.RecursiveHalving or Algorithm.HostSum;
        if (!adapts || result is null)
            return;

        var sizes = (Input: Coarsen(call.LargestInput), Result: Coarsen(result.Count));
        bool hasChoice = signature.Algorithm == Algorithm.Auto || used.Algorithm == Algorithm.HostSum;
        Plan next = used;
        if (hasChoice && (memory.Sizes != sizes || memory.Plan != used || linkSeemsFaster))
        {
            var seen = new CallSizes(signature.Width, (int)call.Form.ValueBytes<T>(), call.LargestInput, result.Count, call.Form);
            next = Replan(call, used, _probed.SeenAsFastAs(memory.LeastSecondsPerByte), seen);
        }

        if (next.Algorithm != Algorithm.RecursiveDoubling && next.Splits.FittedTo(result) is var fitted && fitted != next.Splits)
            next = next with { Splits = fitted };
        memory.Plan = next;
        memory.Sizes = sizes;
    }

    /// <returns>The plan that was used, unless another is clearly better.</returns>
    private static Plan Replan(Call call, Plan used, Network network, CallSizes seen)
    {
        Group group = call.Collective.Group;
        if (used.Algorithm == Algorithm.HostSum && !group.IsOnOneMachine)
            return HostPlans.BetweenHosts(call, used, network, seen);
        var model = new CostModel(network, group, seen);
        if (network.SharesMemory && group is { IsOnOneMachine: true, Size: > 1 })
            return HostPlans.WithinHost(call, used, model, seen);
        if (used.Algorithm == Algorithm.HostSum)
            return used;
        Algorithm algorithm = model.Cheapest(used.Algorithm);
        return algorithm == used.Algorithm ? used : Plan.Even(call, algorithm);
    }

    /// <returns>Whether the link has turned out clearly faster than this memory had it.</returns>
    private bool LearnPace(Call call, Memory memory)
    {
        if (_probed.IsTypical)
            return false;
        memory.OwnPicosecondsPerByte = call.Pace.PicosecondsPerByte(call.Context.Host.Now);
        double secondsPerByte = 1e-12 * call.Pace.SlowestPicosecondsPerByte;
        if (secondsPerByte == 0 || secondsPerByte > ClearlyFaster * Math.Min(memory.LeastSecondsPerByte, _probed.Far.SecondsPerByte))
            return false;
        memory.LeastSecondsPerByte = secondsPerByte;
        Believe(NetworkAsSeen.SeenAsFastAs(secondsPerByte));
        return true;
    }

    private void Believe(Network network)
    {
        NetworkAsSeen = network;
        _nearAsSeen = network.Relative(isNear: true);
        _farAsSeen = network.Relative(isNear: false);
    }

    /// <summary>Counts within about 4% of each other come out the same, which saves running the model again.</summary>
    private static int Coarsen(int count) => (int)(16 * Math.Log2(count + 1.0));

    private Plan FirstPlan<T>(Call call)
    {
        Signature signature = call.Collective.Signature;
        Group group = call.Collective.Group;
        bool isRounded = signature.Bits != 0;
        bool isQuantized = call.Collective.Options.Compression.Shape.IsQuantized;
        bool isShort = signature.Width * call.Form.ValueBytes<T>() <= ShortBytes;
        bool isLongInPlace = IsLongInPlace<T>(signature);
        bool sumsHosts = signature.Algorithm switch
        {
            Algorithm.HostSum => !group.IsTiered && !isRounded,
            not Algorithm.Auto => false,
            // A host's dense sum would cross the network unquantized, in more bytes than its ranks' inputs take.
            _ when group.IsTiered => HostPlans.FollowsHosts(call) && !(isLongInPlace && isQuantized),
            _ when isRounded || group.Size == 1 => false,
            _ when group.IsOnOneMachine => SharesMemory && (isLongInPlace || (group.Size > 2 && !isShort)),
            _ => isLongInPlace,
        };
        if (sumsHosts)
        {
            bool streams = isLongInPlace && !isRounded && group.Size > 1;
            return streams ? HostPlans.Streamed(call, Unsafe.SizeOf<T>()) : HostPlans.First(call, isShort);
        }

        // For a long dense input halving has the fewest steps, unless it would have to fold ranks or round its partial sums.
        return Plan.Even(
            call,
            signature.Algorithm == Algorithm.HostSum ? Algorithm.SplitAllgather
            : signature.Algorithm != Algorithm.Auto ? signature.Algorithm
            : !isLongInPlace ? FirstAlgorithm(group.Size, isShort, isRounded)
            : BitOperations.IsPow2(group.Size) && !isRounded ? Algorithm.RecursiveHalving
            : Algorithm.SplitAllgather);
    }

    /// <summary>What the calls of one name and signature have shown. All but this rank's own pace is the same on every rank.</summary>
    private sealed class Memory(Plan plan)
    {
        public Plan Plan { get; set; } = plan;

        public (int Input, int Result)? Sizes { get; set; }

        public double LeastSecondsPerByte { get; set; } = double.MaxValue;

        public int OwnPicosecondsPerByte { get; set; }
    }
}
