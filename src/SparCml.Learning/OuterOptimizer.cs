using System.IO.Hashing;
using System.Numerics.Tensors;
using System.Runtime.InteropServices;
using SparCml.Learning.Storage;

namespace SparCml.Learning;

/// <summary>Local steps on flat memory: each rank trains alone for a block, and then all take one outer step on the mean change.</summary>
/// <remarks>
/// The anchor is the parameters after the last outer step, and is the same on every rank. A rank's change is the anchor less its own
/// parameters. An outer step that fails changes nothing, and is tried again after the next inner step. One thread uses it at a time.
/// </remarks>
public sealed class OuterOptimizer
{
    private static readonly CollectiveOptions s_mean = new() { Reduction = Reduction.Mean, Name = "outer step" };

    private readonly Communicator _world;
    private readonly OuterOptions _options;
    private readonly ErrorFeedback? _feedback;
    private readonly float[] _anchor;
    private readonly float[] _velocity;
    private readonly float[] _change;

    // The residual after the last outer step that completed. The feedback works on a copy, so that a failure leaves this one whole.
    private readonly float[] _residual;

    // The parameters when the allreduce in flight began; empty without overlap.
    private readonly float[] _begunFrom;
    private Task? _pending;
    private long _outerSteps;

    // Since the last allreduce began, and in the block that it carries.
    private int _innerSteps;
    private int _pendingSteps;

    /// <param name="world">The group.</param>
    /// <param name="parameters">The first anchor, which is copied. It has to be the same on every rank.</param>
    /// <param name="options">The method.</param>
    public OuterOptimizer(Communicator world, ReadOnlySpan<float> parameters, OuterOptions options)
    {
        ArgumentNullException.ThrowIfNull(world);
        ArgumentNullException.ThrowIfNull(options);
        ArgumentOutOfRangeException.ThrowIfZero(parameters.Length);
        options.Validate();
        _world = world;
        _options = options;
        _anchor = parameters.ToArray();
        _change = new float[parameters.Length];
        _velocity = new float[options.Momentum > 0 ? parameters.Length : 0];
        _residual = new float[options.Feedback is null ? 0 : parameters.Length];
        _begunFrom = new float[options.OverlapSteps > 0 ? parameters.Length : 0];
        if (options.Feedback is { } feedback)
        {
            CollectiveOptions collective = feedback.Collective with { Reduction = s_mean.Reduction, Name = s_mean.Name };
            _feedback = new ErrorFeedback(world, parameters.Length, feedback with { Collective = collective });
        }
    }

    /// <summary>What this rank has not sent, which is its own and no part of <see cref="Save"/>. It is empty for a dense method.</summary>
    public Memory<float> Residual => _residual;

    /// <summary>Whether no inner step has been counted since all ranks last held the same parameters.</summary>
    public bool IsSynchronized => _innerSteps == 0 && _pending is null;

    internal bool IsInFlight => _pending is not null;

    internal ReadOnlySpan<float> Anchor => _anchor;

    /// <summary>That of the next calls, in place of <c>sparcml.call-timeout</c>.</summary>
    internal TimeSpan? Timeout { get; set; }

    private CollectiveOptions CallOptions => s_mean with { Timeout = Timeout };

    private bool IsBlockOver => _innerSteps >= _options.InnerSteps;

    private bool IsResultDue => _pending is not null && _innerSteps >= _options.OverlapSteps;

    /// <summary>Counts an inner step.</summary>
    /// <returns>Whether <see cref="Step"/> has work to do, so that parameters need be gathered only then.</returns>
    public bool CountStep()
    {
        _innerSteps++;
        return IsBlockOver || IsResultDue;
    }

    /// <summary>Starts the allreduce if a block is over, and waits for its result and applies it if that is due.</summary>
    public void Step(Span<float> parameters)
    {
        CheckLength(parameters.Length);
        if (IsResultDue)
            End(parameters);
        if (IsBlockOver)
            Begin(parameters);
        if (IsResultDue)
            End(parameters);
    }

    /// <summary>Ends the block now, as before evaluating. All ranks then hold the same parameters.</summary>
    public void Synchronize(Span<float> parameters)
    {
        CheckLength(parameters.Length);
        if (_pending is not null)
            End(parameters);
        if (_innerSteps == 0)
            return;
        Begin(parameters);
        End(parameters);
    }

    /// <summary>Writes what is the same on every rank. An allreduce in flight counts as not begun.</summary>
    public void Save(BinaryWriter writer)
    {
        ArgumentNullException.ThrowIfNull(writer);
        writer.Write(_outerSteps);
        writer.Write(_innerSteps + _pendingSteps);
        writer.WriteFloats(_anchor);
        writer.WriteFloats(_velocity);
    }

    /// <summary>Reads what <see cref="Save"/> wrote, and drops an allreduce in flight once it has ended.</summary>
    /// <exception cref="InvalidDataException">It was saved for other parameters, or with another method.</exception>
    public void Load(BinaryReader reader)
    {
        ArgumentNullException.ThrowIfNull(reader);
        _pending?.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing).GetAwaiter().GetResult();
        SparseResult(_pending)?.Dispose();
        _pending = null;
        _pendingSteps = 0;
        _outerSteps = reader.ReadInt64();
        _innerSteps = reader.ReadInt32();
        reader.ReadFloats(_anchor);
        reader.ReadFloats(_velocity);
    }

    /// <summary>Before a block's first step, makes parameters that were loaded the anchor, so that they do not count as a change.</summary>
    /// <remarks>
    /// Every rank calls it. They count as loaded if all ranks have put the same ones in place, or rank 0 alone has put any. Edits that
    /// differ in another way are the ranks' own changes.
    /// </remarks>
    /// <param name="parameters">They get rank 0's values if those are adopted.</param>
    /// <param name="isEdited">Whether they differ from the anchor by more than the rounding to the model's type.</param>
    /// <returns>Whether they were adopted.</returns>
    internal bool AdoptIfLoaded(Memory<float> parameters, bool isEdited)
    {
        const long Unedited = 0;
        CheckLength(parameters.Length);
        long[] own = [isEdited ? HashOf(parameters.Span) | 1 : Unedited];
        long[] hashes = new long[_world.Size];
        _world.Wait(_world.AllGatherDenseAsync<long>(own, hashes, CallOptions));
        bool areAlike = !hashes.AsSpan().ContainsAnyExcept(hashes[0]);
        if (hashes[0] == Unedited || (!areAlike && hashes.AsSpan(1).ContainsAnyExcept(Unedited)))
            return false;
        if (!areAlike)
            _world.Wait(_world.BroadcastInPlaceAsync(parameters, root: 0, CallOptions));
        parameters.CopyTo(_anchor);
        return true;
    }

    /// <summary>In blocks, since the values may have more bytes than a span can.</summary>
    private static long HashOf(ReadOnlySpan<float> values)
    {
        const int BlockValues = 1 << 20;
        var hash = new XxHash3();
        for (; !values.IsEmpty; values = values[Math.Min(BlockValues, values.Length)..])
            hash.Append(MemoryMarshal.AsBytes(values[..Math.Min(BlockValues, values.Length)]));
        return (long)hash.GetCurrentHashAsUInt64();
    }

    private static SparseVector<float>? SparseResult(Task? ended) =>
        ended is Task<SparseVector<float>> { IsCompletedSuccessfully: true } sparse ? sparse.Result : null;

    private void CheckLength(int length)
    {
        if (length != _anchor.Length)
            throw new ArgumentException($"There are {length} parameters, but the outer optimizer was created for {_anchor.Length}.");
    }

    private void Begin(ReadOnlySpan<float> parameters)
    {
        TensorPrimitives.Subtract(_anchor, parameters, _change);
        if (_begunFrom.Length > 0)
            parameters.CopyTo(_begunFrom);
        if (_feedback is null)
        {
            _pending = _world.AllReduceInPlaceAsync<float>(_change, CallOptions);
        }
        else
        {
            _residual.CopyTo(_feedback.Residual);
            _feedback.Steps = _outerSteps;
            _feedback.Timeout = Timeout;
            _pending = _feedback.AllReduceAsync(_change);
        }

        _pendingSteps = _innerSteps;
        _innerSteps = 0;
    }

    private void End(Span<float> parameters)
    {
        AwaitMeanChange();
        if (_velocity.Length > 0)
        {
            TensorPrimitives.MultiplyAdd(_velocity, _options.Momentum, _change, _velocity);
            TensorPrimitives.MultiplyAdd(_velocity, _options.Momentum, _change, _change);
        }

        TensorPrimitives.MultiplyAdd(_change, -_options.Rate, _anchor, _anchor);
        _outerSteps++;
        if (_innerSteps == 0)
        {
            _anchor.CopyTo(parameters);
            return;
        }

        // What the overlapping steps have learnt stays, and so is part of the next change.
        TensorPrimitives.Subtract(parameters, _begunFrom, parameters);
        TensorPrimitives.Add(parameters, _anchor, parameters);
    }

    private void AwaitMeanChange()
    {
        Task pending = _pending!;
        try
        {
            _world.Wait(pending);
        }
        catch
        {
            _innerSteps += _pendingSteps;
            throw;
        }
        finally
        {
            _pending = null;
            _pendingSteps = 0;
        }

        using SparseVector<float>? mean = SparseResult(pending);
        mean?.CopyTo(_change);
        if (_feedback is not null)
            TensorPrimitives.Multiply(_feedback.Residual, _options.ResidualDecay, _residual);
    }
}
