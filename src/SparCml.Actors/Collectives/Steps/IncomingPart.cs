using SparCml.Actors.Messages;

namespace SparCml.Actors.Collectives;

/// <summary>Checks that what a peer sends makes one part: a start, and then chunks that cover its range in order.</summary>
/// <remarks>Whatever it refuses, it disposes.</remarks>
internal sealed class IncomingPart
{
    private int _position;
    private int _valuesLeft;

    /// <param name="first">The first content that came.</param>
    public IncomingPart(Content first)
    {
        if (first is not PartStart start || start.Start < 0 || start.End < start.Start
            || (uint)start.StoredValues > (uint)(start.End - start.Start))
        {
            first.Dispose();
            throw new InvalidDataException($"A {first.GetType().Name} came where a valid start of a part was due.");
        }

        Start = start;
        _position = start.Start;
        _valuesLeft = start.StoredValues;
    }

    public PartStart Start { get; }

    /// <summary>False at first, since even a part without coordinates has one chunk.</summary>
    public bool IsComplete { get; private set; }

    /// <exception cref="InvalidDataException">The part covers another range.</exception>
    public void CheckRange(int start, int end)
    {
        if (Start.Start != start || Start.End != end)
            throw new InvalidDataException($"A part covers {Start.Start} to {Start.End}, where {start} to {end} was due.");
    }

    /// <returns>The next content, as a chunk that the caller owns.</returns>
    public Chunk Continue(Content next)
    {
        if (next is not Chunk { Shape: var shape } chunk || shape.Start != _position || shape.End < shape.Start || shape.End > Start.End
            || (uint)shape.Count > (uint)_valuesLeft)
        {
            next.Dispose();
            throw new InvalidDataException($"A {next.GetType().Name} does not continue its part at coordinate {_position}.");
        }

        _position = shape.End;
        _valuesLeft -= shape.Count;
        IsComplete = shape.End == Start.End;
        return chunk;
    }
}
