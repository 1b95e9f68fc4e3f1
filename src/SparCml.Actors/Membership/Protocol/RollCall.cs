using SparCml.Actors.Ranks;

namespace SparCml.Actors.Membership;

/// <summary>What a coordinator knows of the other nodes: who answers, who is still expected to, and who is given up.</summary>
/// <remarks>Giving a rank up too early costs that rank and nothing more, since a <see cref="Quorum"/> has to remain.</remarks>
internal sealed class RollCall(MemberMachine node, Roster roster, IReadOnlyDictionary<int, Parting> partings)
{
    // A rank whose connection closed may be alive, and its control connection may have to be made anew.
    private const double ClosedGraceSeconds = 2;

    // A rank that fell silent has had the whole failure timeout already.
    private const double SilentGraceSeconds = 0.5;
    private const double ProbeSeconds = 1;

    private readonly StatusBook _answers = new();

    // Ranks at whose address nothing listens, or another node does. That is no proof of death, for a firewall can say the same.
    private readonly HashSet<int> _seemDead = [];
    private double _probedAt = double.NegativeInfinity;

    /// <summary>When the coordinator began to poll; null while it does not.</summary>
    public double? BeganAt { get; private set; }

    public bool SeemsDead(int rank) => _seemDead.Contains(rank);

    public void Begin() => BeganAt ??= node.Now;

    public void End()
    {
        BeganAt = null;
        _answers.Clear();
    }

    public void Hear(Status other, bool isAnswer)
    {
        if (roster.RankAt(other.Node.Address) is >= 0 and var rank)
        {
            if (roster.Entries[rank].Node == other.Node)
                _seemDead.Remove(rank);
            else
                _seemDead.Add(rank);
        }

        if (BeganAt is not null && (isAnswer || other.Phase == NodePhase.Left))
            _answers.Enter(other, node.Now);
    }

    public void NoteRefusedPort(NodeId refused)
    {
        if (roster.RankOf(refused) is >= 0 and var rank && !HasJustAnswered(rank))
            _seemDead.Add(rank);
    }

    /// <summary>The status of a node that answers: a rank of this generation, or one that wants a rank.</summary>
    public Status? StatusOf(NodeId other) =>
        _answers[other] is { Status: var status } answer && node.Now - answer.HeardAt < node.Options.PatienceSeconds
            && (status.WantsRank || (status.HoldsRank && status.Group == roster.Group))
            ? status
            : null;

    public bool Answers(int rank) => !SeemsDead(rank) && StatusOf(roster.Entries[rank].Node) is not null;

    /// <summary>The status of a rank that answers, and has asked to regroup.</summary>
    public Status? Survivor(int rank) =>
        !SeemsDead(rank) && StatusOf(roster.Entries[rank].Node) is { Phase: NodePhase.Regrouping } status
            && status.Generation == roster.Generation
            ? status
            : null;

    /// <summary>Whether the rank may yet ask to regroup. One that answers is waited for, however long it computes.</summary>
    public bool Expects(int rank)
    {
        if (node.Leavers.ContainsKey(rank) || SeemsDead(rank) || Survivor(rank) is not null)
            return false;
        if (_answers[roster.Entries[rank].Node] is not null)
            return Answers(rank);
        double graceSeconds = partings.GetValueOrDefault(rank) switch
        {
            Parting.Closed => ClosedGraceSeconds,
            Parting.Silent => SilentGraceSeconds,
            _ => node.Options.PatienceSeconds,
        };
        return node.Now - BeganAt < graceSeconds;
    }

    /// <summary>Tries the ports of the ranks that do not answer, which tells a kill from a pause without waiting.</summary>
    public void ProbeSilentPorts()
    {
        if (node.Now - _probedAt < ProbeSeconds)
            return;
        _probedAt = node.Now;
        bool haveHadTime = node.Now - BeganAt >= ProbeSeconds;
        for (int rank = 0; rank < roster.Size; rank++)
        {
            bool isSuspect = haveHadTime || partings.GetValueOrDefault(rank) == Parting.Closed;
            if (isSuspect && !node.Leavers.ContainsKey(rank) && !HasJustAnswered(rank))
                node.Host.ProbePort(roster.Entries[rank]);
        }
    }

    private bool HasJustAnswered(int rank) =>
        node.Now - _answers[roster.Entries[rank].Node]?.HeardAt < Math.Max(ProbeSeconds, 2 * ProtocolTimes.PollSeconds(roster.Size));
}
