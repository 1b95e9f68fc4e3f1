using Akka.Configuration;

namespace SparCml.Actors;

// Fills in, from the variables of the launcher that started this process, the settings that the user has left open.
internal sealed partial class Settings
{
    private void FollowLauncher(SettingsSource source, Func<string, string?> environment)
    {
        TaskLaunch? tasks = TaskLaunch.Find(environment);
        MpiLaunch = TaskLaunch.IsTorchrun(environment) ? null : MpiLaunch.Find(environment);
        // Many sites make PMIx or PMI-2 the default of srun. That does not say that an MPI library is wanted, or even there.
        bool isSrunsDefault = tasks is not null && (MpiLaunch is { Family: MpiFamily.Pmix } || MpiLaunch.IsSlurmsPmi(environment));
        bool isToldToWorkAlone = source.IsGiven("ranks") && Ranks == 1 && Rank == 0;
        if ((isSrunsDefault || isToldToWorkAlone) && Transport != TransportKind.Mpi)
            MpiLaunch = null;
        if (MpiLaunch is not null || tasks is { Ranks: <= 1 })
            tasks = null;

        bool statesRanks = source.IsGiven("ranks");
        if (HasSeeds && !statesRanks)
            TakePlaceFrom(tasks);
        else if (!HasSeeds && tasks is not null && !(statesRanks && Ranks == 1))
            MeetAtFirstTask(tasks, statesRanks, statesHost: source.IsGiven("host"));
    }

    /// <summary>The launcher only started the processes, and says how many.</summary>
    private void TakePlaceFrom(TaskLaunch? tasks)
    {
        if (MpiLaunch is { Ranks: null })
            throw new ConfigurationException("The MPI launcher does not say how many processes it started, so set sparcml.ranks.");
        int ranks = tasks?.Ranks ?? MpiLaunch?.Ranks ?? 1;
        if (ranks > 1)
            TakePlace(tasks?.Rank ?? MpiLaunch!.Rank, ranks);
    }

    private void MeetAtFirstTask(TaskLaunch tasks, bool statesRanks, bool statesHost)
    {
        string started = $"{tasks.Launcher} started {tasks.Ranks} tasks";
        if (statesRanks && Ranks != tasks.Ranks)
            throw new ConfigurationException($"The group is to have {Ranks} ranks (sparcml.ranks), but {started}.");
        if (Transport == TransportKind.Mpi)
            throw new ConfigurationException($"sparcml.transport = mpi needs mpirun or srun --mpi=pmix, but {started} without MPI.");
        if (tasks is { IsOnOneHost: false, FirstHost: null })
        {
            throw new ConfigurationException(
                $"The launcher does not say where rank 0 runs: {started}, with no MASTER_ADDR or SLURM_STEP_NODELIST. "
                + "Set sparcml.seed-nodes, or sparcml.ranks = 1 if each task works alone.");
        }

        TakePlace(tasks.Rank, tasks.Ranks);
        if (!tasks.IsOnOneHost && !statesHost)
            Host = Binding.Auto;
        if (!tasks.IsOnOneHost && tasks.Rank == 0 && AdvertisedHost.Length == 0)
            AdvertisedHost = tasks.FirstHost!;
        string ownName = AdvertisedHost.Length > 0 ? AdvertisedHost : Host == Binding.Auto ? "127.0.0.1" : Host;
        string seedHost = tasks.IsOnOneHost ? ownName : tasks.FirstHost!;
        int seedPort = SeedPort ?? tasks.Port;
        SeedNodes = [(seedHost.Contains(':') && !seedHost.StartsWith('[') ? $"[{seedHost}]" : seedHost, seedPort)];
        Port = tasks.Rank == 0 ? seedPort : 0;
    }

    private void TakePlace(int rank, int ranks)
    {
        if (ranks > MaxRanks || rank >= ranks)
            throw new ConfigurationException($"The launcher makes this rank {rank} of {ranks}, and a group has up to {MaxRanks} ranks.");
        Ranks = ranks;
        Rank = rank;
    }
}
