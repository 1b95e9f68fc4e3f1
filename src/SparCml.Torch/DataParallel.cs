using System.Runtime.ExceptionServices;
using SparCml.Learning;
using SparCml.Learning.Common;
using TorchSharp.Modules;
using static TorchSharp.torch;

namespace SparCml.Torch;

/// <summary>Trains one TorchSharp model on all ranks: call <see cref="Backward"/> in place of <c>loss.backward()</c>.</summary>
/// <remarks>
/// Its methods block, since dispose scopes belong to a thread and would not survive an <c>await</c>. One thread uses it at a time.
/// </remarks>
public sealed partial class DataParallel : IDisposable
{
    private static readonly CollectiveOptions s_densest = new() { Reduction = Reduction.Max, Name = "gradient forms" };

    private readonly Communicator _world;
    private readonly nn.Module _model;
    private readonly DataParallelOptions _options;
    private readonly Slot[] _slots;
    private readonly List<(string Name, Parameter Parameter)> _trained;
    private readonly List<(string Name, Parameter Parameter)> _frozen;
    private readonly Bucket[] _buckets;
    private readonly List<Action> _probeRemovals;
    private bool _inBackward;
    private ExceptionDispatchInfo? _probeError;
    private Attendance _lastStep = Attendance.Full;

    /// <summary>Checks that all ranks have the same model, and gives them rank 0's parameters and buffers. Every rank calls it.</summary>
    /// <exception cref="CollectiveMismatchException">The models differ; the message names the parameter.</exception>
    public DataParallel(Communicator world, nn.Module model, DataParallelOptions? options = null)
        : this(world, model, options, aligns: true)
    {
    }

    /// <summary>In an elastic loop it makes no call, since the loop aligns the ranks.</summary>
    internal DataParallel(Communicator world, nn.Module model, DataParallelOptions? options, bool aligns)
    {
        ArgumentNullException.ThrowIfNull(world);
        ArgumentNullException.ThrowIfNull(model);
        _world = world;
        _model = model;
        _options = options ?? new DataParallelOptions();
        HashSet<string> sparse = [.. model.named_modules().Prepend((name: "", module: model))
            .Where(named => ModelState.HasSparseGradient(named.module))
            .Select(named => $"{named.name}.weight".TrimStart('.'))];
        Gradients ModeOf(string name) =>
            _options.PerParameter?.Invoke(name) ?? (sparse.Contains(name) ? Gradients.Sparse : _options.Gradients);
        (_trained, _frozen) = ModelState.SplitParameters(model);
        _slots = [.. _trained.Select(named => new Slot(named.Name, named.Parameter, ModeOf(named.Name)))];
        _buckets = Bucket.Plan(world, _slots, _options.FusedValues);
        if (aligns)
            ModelState.Align(world, model, TreatmentOf);
        _probeRemovals = _options.Overlap ? BackwardProbe.Attach(model, StartWhatIsReady) : [];
    }

    /// <summary>The time spent so far on adding residuals, selecting and quantizing.</summary>
    internal TimeSpan SelectionTime => _buckets.OfType<TopKBucket>().Aggregate(TimeSpan.Zero, (sum, bucket) => sum + bucket.SelectionTime);

    internal IEnumerable<ErrorFeedback> Feedbacks => _buckets.OfType<TopKBucket>().Select(bucket => bucket.Feedback);

    /// <summary>Runs the backward pass, and leaves every gradient averaged over the ranks, ready to be clipped and stepped.</summary>
    /// <remarks>To accumulate, call <c>loss.backward()</c> for the earlier batches and this for the last.</remarks>
    /// <exception cref="RankLostException">The gradients are of no use: call <see cref="Recover(OptimizerHelper, long)"/>.</exception>
    public void Backward(Tensor loss)
    {
        ArgumentNullException.ThrowIfNull(loss);
        ModelState.ThrowIfMoved(_trained, nameof(DataParallel));
        if (_frozen.Find(named => named.Parameter.requires_grad).Name is { } thawed)
            throw new InvalidOperationException(
                $"'{thawed}' was frozen when this {nameof(DataParallel)} was created; create a new one to train it.");
        Average(loss);
    }

    /// <summary>
    /// Writes this rank's residuals, atomically. Each rank has its own, so give each a file of its own beside the model's checkpoint.
    /// </summary>
    public void SaveResiduals(string path) => ResidualFile.Write(path, _buckets);

    /// <summary>Reads what <see cref="SaveResiduals"/> wrote for the same model and choice of gradients.</summary>
    /// <exception cref="InvalidDataException">The file is damaged or for other parameters; nothing has changed.</exception>
    public void LoadResiduals(string path) => ResidualFile.Read(path, _buckets);

    /// <summary>Takes its hooks off the model.</summary>
    public void Dispose()
    {
        _probeRemovals.ForEach(remove => remove());
        _probeRemovals.Clear();
    }

    internal string TreatmentOf(string name) => Array.Find(_slots, slot => slot.Name == name)?.Mode.ToString() ?? "not trained";

    /// <summary>One step's calls.</summary>
    /// <param name="loss">Null on a rank that has run out of batches, which adds zeros.</param>
    /// <returns>False if no rank had a loss, and so there was no step.</returns>
    private bool Average(Tensor? loss)
    {
        using var scope = NewDisposeScope();
        Array.ForEach(_slots, slot => slot.Begin(keepsEarlier: loss is not null));
        bool succeeded = false;
        try
        {
            if (loss is not null)
                RunBackwardPass(loss);
            (GradientForm[] forms, Attendance? attendance) = AgreeOnStep(steps: loss is not null);
            if (attendance is null)
                return false;
            _lastStep = attendance;
            Start(bucket => true);
            for (int i = 0; i < forms.Length; i++)
                _slots[i].Form = forms[i];
            _world.Wait(Task.WhenAll(_buckets.Select(bucket => bucket.Pending!)));
            succeeded = loss is not null;
        }
        finally
        {
            _inBackward = false;
            Finish(succeeded);
        }

        if (_options.BroadcastBuffers)
            ModelState.BroadcastBuffers(_world, _model, _lastStep.FirstStepping);
        ShareRates();
        return true;
    }

    private void RunBackwardPass(Tensor loss)
    {
        _inBackward = true;
        _probeError = null;
        loss.backward();
        _probeError?.Throw();
        Start(bucket => true);
    }

    /// <summary>Called from native code, through which no exception may pass.</summary>
    private void StartWhatIsReady()
    {
        try
        {
            if (_inBackward && _probeError is null)
                Start(bucket => Array.TrueForAll(bucket.Slots, slot => slot.IsReady));
        }
        catch (Exception e)
        {
            _probeError = ExceptionDispatchInfo.Capture(e);
        }
    }

    private void Start(Func<Bucket, bool> isReady)
    {
        using var scope = NewDisposeScope();
        foreach (Bucket bucket in _buckets.Where(bucket => bucket.Pending is null && isReady(bucket)))
            bucket.Pending = bucket.Start();
    }

    /// <returns>The densest form of each gradient on any rank, and who steps; null if nobody does.</returns>
    private (GradientForm[] Forms, Attendance? Attendance) AgreeOnStep(bool steps)
    {
        // The maximum of Size − Rank over the ranks that step names the first of them.
        int[] said = [steps ? _world.Size - _world.Rank : 0, steps ? 0 : 1, .. _slots.Select(slot => (int)slot.Form)];
        _world.Wait(_world.AllReduceInPlaceAsync<int>(said, s_densest));
        Attendance? attendance = said[0] == 0 ? null : new Attendance(FirstStepping: _world.Size - said[0], AllStep: said[1] == 0);
        return (Array.ConvertAll(said[2..], form => (GradientForm)form), attendance);
    }

    private void Finish(bool succeeded)
    {
        // After a failure, some buckets may still wait for calls that the other ranks never make.
        using IDisposable blocked = _world.DeclareBlocked();
        foreach (Bucket bucket in _buckets.Where(bucket => bucket.Pending is not null))
        {
            bucket.Pending!.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing).GetAwaiter().GetResult();
            bucket.Finish(succeeded);
            bucket.Pending = null;
        }
    }

    /// <summary>Which ranks had a batch in a step.</summary>
    private sealed record Attendance(int FirstStepping, bool AllStep)
    {
        public static Attendance Full { get; } = new(FirstStepping: 0, AllStep: true);
    }
}
