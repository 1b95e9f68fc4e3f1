namespace SparCml.Learning.Common;

/// <summary>Where a <see cref="Healer"/> finds a state when no rank has trained yet. No method makes a collective call.</summary>
internal interface ICheckpoint
{
    /// <summary>Whether this rank can read one.</summary>
    bool Exists { get; }

    /// <summary>Makes sure that this group may use it. It is called in each generation.</summary>
    void Claim();

    /// <summary>Replaces this rank's state with the stored one.</summary>
    void Load();
}
