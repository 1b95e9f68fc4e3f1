namespace SparCml.Actors.Membership;

/// <summary>The world outside a <see cref="MemberMachine"/>: an actor, or the simulator. No method calls back into the machine.</summary>
internal interface IMembershipHost
{
    /// <summary>The cluster's nodes that may want a rank, oldest first. Only the founding of a group rests on it.</summary>
    IReadOnlyList<NodeAddress> ClusterNodes { get; }

    /// <summary>A random id.</summary>
    Guid NewId();

    /// <summary>Keeps the status that the node would leave with now, where those who can be sure of its death will find it.</summary>
    /// <remarks>It is kept before this returns. The machine calls it before any other node can learn of a new vote or generation.</remarks>
    void Record(Status testament);

    /// <summary>Sends a message, which may be lost. One to the node itself is queued like any other.</summary>
    void Send(NodeAddress node, IControlMessage message);

    /// <summary>Makes data connections with the other nodes, in place of those for an earlier proposal.</summary>
    /// <remarks>
    /// The outcome goes to <see cref="MemberMachine.EndTrial"/>. For a first generation it tries until it is replaced; otherwise it gives
    /// up after some seconds, since a group is standing still.
    /// </remarks>
    void Connect(Roster roster);

    /// <summary>Tries a node's port, and calls <see cref="MemberMachine.NoteRefusedPort"/> if its host says that nothing listens.</summary>
    void ProbePort(RosterEntry entry);

    /// <summary>Starts the rank, on the connections that were made for this roster.</summary>
    void Open(Roster roster);

    /// <summary>The node is out of the group for good.</summary>
    void Fail(CollectiveException error);
}
