using System.Globalization;

namespace SparCml.Actors;

/// <summary>What batch schedulers tell the processes of a job through their environment.</summary>
internal static class Schedulers
{
    // One run of torchrun can span several of a scheduler's jobs, so its id comes first. It is "none" unless the run was given one.
    private static readonly string[] s_jobVariables = ["TORCHELASTIC_RUN_ID", "SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID"];

    // The innermost launcher comes first, since each passes on the variables of those around it.
    private static readonly string[] s_localRankVariables =
        ["SPARCML_LOCAL_RANK", "LOCAL_RANK", "OMPI_COMM_WORLD_LOCAL_RANK", "MPI_LOCALRANKID", "SLURM_LOCALID"];

    /// <returns>Empty outside a scheduler.</returns>
    public static string JobId(Func<string, string?> environment) =>
        s_jobVariables.Select(environment).FirstOrDefault(id => id is not (null or "" or "none")) ?? "";

    /// <summary>This process's number among those that its launcher started on this machine; 0 without a launcher.</summary>
    public static int LocalRank(Func<string, string?> environment) =>
        s_localRankVariables.Select(name => Number(environment, name)).FirstOrDefault(rank => rank is not null) ?? 0;

    /// <returns>Null if the variable is not set to a whole number of 0 or more.</returns>
    public static int? Number(Func<string, string?> environment, string name) =>
        int.TryParse(environment(name), NumberStyles.None, CultureInfo.InvariantCulture, out int number) ? number : null;
}
