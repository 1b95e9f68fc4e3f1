namespace SparCml.Actors.Membership;

/// <summary>Keeps the testaments of the other ranks on this machine at hand, and gives each out once its process has ended.</summary>
internal sealed class DeathWitness(RosterEntry self)
{
    private readonly Dictionary<NodeId, TestamentFile> _files = [];
    private readonly HashSet<NodeId> _dead = [];

    /// <summary>A file can be opened only while its process lives, so this is called as soon as a roster is proposed.</summary>
    public void Watch(Roster roster)
    {
        foreach (RosterEntry entry in roster.Entries.Where(entry => entry.Machine == self.Machine && entry.Node != self.Node))
        {
            if (!_files.ContainsKey(entry.Node) && TestamentFile.TryOpen(entry.Testament) is { } file)
                _files[entry.Node] = file;
        }
    }

    public bool HasSeenDie(NodeId node) => _dead.Contains(node);

    public void ForgetAllBut(Roster roster)
    {
        _dead.Clear();
        foreach ((NodeId node, TestamentFile file) in _files.Where(other => roster.RankOf(other.Key) < 0).ToList())
        {
            file.Dispose();
            _files.Remove(node);
        }
    }

    /// <summary>Those of the roster's nodes that have died since it was last asked.</summary>
    public List<Status> NewTestaments(Roster roster)
    {
        List<Status> testaments = [];
        foreach ((NodeId node, TestamentFile file) in _files.Where(other => roster.RankOf(other.Key) >= 0 && !_dead.Contains(other.Key)))
        {
            // The testament is final only once the process has ended, so it is read after that.
            if (file.HasOwnerEnded() && file.Read() is { } testament && testament.Node == node)
            {
                _dead.Add(node);
                testaments.Add(testament);
            }
        }

        return testaments;
    }

    public void Close()
    {
        foreach (TestamentFile file in _files.Values)
            file.Dispose();
        _files.Clear();
    }
}
