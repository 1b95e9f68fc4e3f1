using System.IO.Hashing;
using System.Numerics.Tensors;
using System.Runtime.InteropServices;
using SparCml.Learning.Common;

namespace SparCml.Learning;

// How an outer optimizer's state is saved, and replaced by a file's, another rank's or the caller's.
public sealed partial class OuterOptimizer
{
    // Whether the feedback holds what a sum has left over, of which this rank has not seen the result.
    private bool _hasSentUnconfirmed;

    /// <summary>Whether this rank's parameters should differ from the anchor.</summary>
    internal bool HasOwnSteps => _steps.Own + _pendingSteps.Own > 0;

    /// <summary>Writes what is the same on every rank. An allreduce in flight counts as not begun.</summary>
    public void Save(BinaryWriter writer)
    {
        ArgumentNullException.ThrowIfNull(writer);
        writer.Write(_outerSteps);
        writer.Write(_steps.OfBlock + _pendingSteps.OfBlock);
        SaveVectors(writer);
    }

    /// <summary>Reads what <see cref="Save"/> wrote, and drops an allreduce in flight once it has ended.</summary>
    /// <exception cref="InvalidDataException">It was saved for other parameters, or with another method.</exception>
    public void Load(BinaryReader reader)
    {
        ArgumentNullException.ThrowIfNull(reader);
        MoveTo(outerSteps: reader.ReadInt64());
        int steps = reader.ReadInt32();
        _steps = new StepCount(OfBlock: steps, Own: steps);
        LoadVectors(reader);
    }

    /// <summary>For a loop that gives all ranks the leader's parameters as well.</summary>
    internal StatePiece AsOnePiece() => new("outer optimizer", Save, Load) { Keep = DropPending };

    /// <summary>For a loop in which a rank keeps its parameters if it has the leader's anchor, wherever in the block it is.</summary>
    /// <remarks>Any other rank ends with no steps of its own, and has to put the anchor in place of its parameters.</remarks>
    internal StatePiece[] AsAnchorAndBlock() =>
        [new("anchor", SaveAnchor, LoadAnchor) { Keep = DropPending }, new("block", SaveBlock, LoadBlock)];

    /// <summary>Makes this rank's parameters its anchor, with no call.</summary>
    internal void Adopt(ReadOnlySpan<float> parameters)
    {
        CheckLength(parameters.Length);
        parameters.CopyTo(_anchor);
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
        Adopt(parameters.Span);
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

    private void SaveAnchor(BinaryWriter writer)
    {
        writer.Write(_outerSteps);
        SaveVectors(writer);
    }

    private void LoadAnchor(BinaryReader reader)
    {
        MoveTo(outerSteps: reader.ReadInt64());
        _steps = _steps with { Own = 0 };
        LoadVectors(reader);
    }

    private void SaveBlock(BinaryWriter writer)
    {
        writer.Write(_steps.OfBlock + _pendingSteps.OfBlock);
        writer.Write(_clock?.IsUp == true);
    }

    private void LoadBlock(BinaryReader reader)
    {
        _steps = _steps with { OfBlock = reader.ReadInt32() };
        bool isUp = reader.ReadBoolean();
        _clock?.IsUp = isUp;
    }

    private void SaveVectors(BinaryWriter writer)
    {
        writer.WriteArray<float>(_anchor);
        writer.WriteArray<float>(_velocity);
    }

    private void LoadVectors(BinaryReader reader)
    {
        reader.ReadArrayInto(_anchor);
        reader.ReadArrayInto(_velocity);
    }

    /// <summary>If another rank has completed the outer step that failed here, what this rank sent for it has been applied.</summary>
    private void MoveTo(long outerSteps)
    {
        DropPending();
        if (outerSteps == _outerSteps + 1)
            ConfirmResidual();
        _hasSentUnconfirmed = false;
        _outerSteps = outerSteps;
    }

    private void ConfirmResidual()
    {
        if (_hasSentUnconfirmed)
            TensorPrimitives.Multiply(_feedback!.Residual, _options.ResidualDecay, _residual);
        _hasSentUnconfirmed = false;
    }

    /// <summary>Waits for the allreduce in flight to end, and then counts it as not begun.</summary>
    private void DropPending()
    {
        ((Task?)_pending)?.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing).GetAwaiter().GetResult();
        if (_pending is { IsCompletedSuccessfully: true })
            _pending.Result.Sparse?.Dispose();
        _steps += _pendingSteps;
        _pending = null;
        _pendingSteps = default;
    }
}
