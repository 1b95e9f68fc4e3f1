namespace SparCml.Actors.Ranks;

/// <summary>How a peer's part in a generation ended, as one rank saw it.</summary>
internal enum Parting
{
    /// <summary>It answered this rank's goodbye, and had said none of its own.</summary>
    Stayed,

    /// <summary>It said goodbye, and goes on to the next generation.</summary>
    Regrouping,

    /// <summary>It said goodbye for good.</summary>
    Left,

    /// <summary>Its connection ended with no goodbye. It may have died, or only the connection may have.</summary>
    Closed,

    /// <summary>Nothing came from it for the whole failure timeout.</summary>
    Silent,
}
