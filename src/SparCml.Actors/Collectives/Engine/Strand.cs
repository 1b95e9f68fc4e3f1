using System.Collections.Immutable;
using SparCml.Actors.Messages;

namespace SparCml.Actors.Collectives;

/// <summary>One exchange of a call among some of its ranks: the port through which a state machine sends and waits.</summary>
/// <remarks>
/// Most calls have only their <see cref="Call.Main"/> strand. Messages keep their order within a strand, so strands of different numbers
/// can run side by side, and an algorithm that is written for one strand can be a level or a slice of another.
/// </remarks>
/// <param name="call">The call.</param>
/// <param name="group">Those who take part. Ranks here count within it.</param>
/// <param name="number">The same on all of them. Two strands with the same number may not both wait for the same peer.</param>
internal readonly struct Strand(Call call, Group group, int number)
{
    public Call Call => call;

    public Group Group => group;

    public int Number => number;

    public int Rank => group.Rank;

    public int Size => group.Size;

    /// <summary>The number of the strand of a slice or a share, counted from 0. None is the main strand's.</summary>
    public static int NumberOf(int slice) => slice + 1;

    /// <summary>Takes over the contents, and sends them as one message.</summary>
    public void Send(int rank, Step step, params ImmutableArray<Content> contents) =>
        call.Send(group.Members[rank], number, step, contents);

    /// <summary>Waits for the next content from a rank, which the state machine then owns.</summary>
    /// <exception cref="InvalidDataException">It belongs to another step.</exception>
    public Call.ContentAwaiter ReceiveAsync(int rank, Step step) => new(call, call.LinkTo(group.Members[rank]), number, step);
}
