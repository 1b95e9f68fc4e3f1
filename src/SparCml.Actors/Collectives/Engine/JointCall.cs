using SparCml.Actors.Messages;

namespace SparCml.Actors.Collectives;

/// <summary>Consecutive calls of one rank, its <i>members</i>, which run as one call if every rank has joined the same ones.</summary>
/// <remarks>
/// Each member has a call number of its own, and the joint call runs under the first. Its signature covers all of theirs, and no call
/// completes unless every rank has the same signature. So a rank that hears of any other can <i>disband</i> it, and start the members one
/// by one. Members that are not disbanded succeed or fail together.
/// </remarks>
/// <param name="members">Two or more, with the same group and options.</param>
/// <param name="signature">One that <see cref="Signature.IsJoint"/>.</param>
/// <param name="body">Gives each member its result.</param>
internal sealed class JointCall(Collective[] members, Signature signature, Func<Call, Routine> body)
    : Collective(members[0].Group, members[0].Options, signature)
{
    public Collective[] Members => members;

    public override Routine Run(Call call) => body(call);

    public override void Publish() => throw new InvalidOperationException("Only the members of a joint call have tasks.");
}
