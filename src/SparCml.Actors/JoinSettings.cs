using SparCml.Actors;

namespace SparCml;

/// <summary>How a process would join a group, for a program that starts its own ranks if none is configured.</summary>
public sealed class JoinSettings
{
    /// <summary>The most ranks that a group can have.</summary>
    public const int MaxRanks = Settings.MaxRanks;

    /// <summary>The most characters of <c>sparcml.job-id</c>.</summary>
    public const int MaxJobIdLength = SettingsSource.MaxLabelCharacters;

    internal JoinSettings(Settings settings, bool isClustered)
    {
        Ranks = settings.Ranks;
        Transport = settings.Transport.ToString().ToLowerInvariant();
        IsClustered = isClustered;
        MpiRank = settings.MpiLaunch?.Rank;
        SeedPort = settings.SeedPort;
    }

    /// <summary><c>sparcml.ranks</c>: the size of the first generation.</summary>
    public int Ranks { get; }

    /// <summary><c>sparcml.transport</c>, in lower case.</summary>
    public string Transport { get; }

    /// <summary>Whether it has seed nodes, or an actor system that is part of a cluster.</summary>
    public bool IsClustered { get; }

    /// <summary>The rank that an MPI launcher gave this process; null if none started it.</summary>
    public int? MpiRank { get; }

    /// <summary>Where a seed listens: <c>sparcml.port</c>, or else the first of <c>sparcml.port-range</c>; else null.</summary>
    public int? SeedPort { get; }

    /// <summary>Reads a rate in the form of <c>sparcml.link</c>, such as <c>2.5gbit</c>, as bits a second; null if it is none.</summary>
    public static double? ParseRate(string text) => Settings.ParseRate(text ?? throw new ArgumentNullException(nameof(text)));
}
