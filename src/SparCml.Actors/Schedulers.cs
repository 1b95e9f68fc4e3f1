namespace SparCml.Actors;

/// <summary>What batch schedulers tell the processes of a job through their environment.</summary>
internal static class Schedulers
{
    // Slurm, PBS, LSF, and torchrun, whose id is "none" unless it was given one.
    private static readonly string[] s_jobVariables = ["SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "TORCHELASTIC_RUN_ID"];

    /// <returns>Empty outside a scheduler.</returns>
    public static string JobId(Func<string, string?> environment) =>
        s_jobVariables.Select(environment).FirstOrDefault(id => id is not (null or "" or "none")) ?? "";
}
