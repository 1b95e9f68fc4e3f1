namespace SparCml.Actors;

/// <summary>How an MPI launcher speaks to its processes, which tells which libraries can run under it.</summary>
internal enum MpiFamily
{
    OpenMpi,

    /// <summary>MPICH and its kin, such as Intel's and Cray's.</summary>
    Mpich,

    /// <summary>A launcher that is not Open MPI's own but uses its protocol, as <c>srun --mpi=pmix</c> does.</summary>
    Pmix,
}

/// <summary>What an MPI launcher tells its processes through their environment.</summary>
/// <param name="Family">The launcher's.</param>
/// <param name="Rank">This process's.</param>
/// <param name="Ranks">Null if the launcher tells that only to the MPI library.</param>
/// <param name="MinRanks">How many there are at least.</param>
internal sealed record MpiLaunch(MpiFamily Family, int Rank, int? Ranks, int MinRanks)
{
    // Hydra with -pmi-port sets PMI_ID, and Cray's launchers the two after it. Open MPI's own sets PMIX_RANK as well, so that comes last.
    private static readonly (MpiFamily Family, string Rank, string Size)[] s_variables =
    [
        (MpiFamily.OpenMpi, "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
        (MpiFamily.Mpich, "PMI_RANK", "PMI_SIZE"),
        (MpiFamily.Mpich, "PMI_ID", "PMI_SIZE"),
        (MpiFamily.Mpich, "PALS_RANKID", "PMI_SIZE"),
        (MpiFamily.Mpich, "ALPS_APP_PE", "PMI_SIZE"),
        (MpiFamily.Pmix, "PMIX_RANK", "SLURM_STEP_NUM_TASKS"),
    ];

    /// <summary>Whether srun itself has set PMI's variables. Hydra starts its helpers through srun, and has a count of its own.</summary>
    public static bool IsSlurmsPmi(Func<string, string?> environment) =>
        Schedulers.Number(environment, "PMI_RANK") is { } rank && rank == Schedulers.Number(environment, "SLURM_PROCID")
        && environment("MPI_LOCALNRANKS") is null && environment("OMPI_COMM_WORLD_RANK") is null;

    public static MpiLaunch? Find(Func<string, string?> environment)
    {
        foreach ((MpiFamily family, string rankVariable, string sizeVariable) in s_variables)
        {
            if (Schedulers.Number(environment, rankVariable) is not { } rank)
                continue;
            int? ranks = Schedulers.Number(environment, sizeVariable);
            return new MpiLaunch(family, rank, ranks, ranks ?? Math.Max(rank + 1, Schedulers.Number(environment, "MPI_LOCALNRANKS") ?? 1));
        }

        return null;
    }
}
