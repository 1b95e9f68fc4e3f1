using System.Globalization;

namespace SparCml.Actors;

/// <summary>What an MPI launcher tells its processes through their environment.</summary>
internal sealed record MpiLaunch(bool IsOpenMpi, int Rank, int Ranks)
{
    public static MpiLaunch? Find(Func<string, string?> environment)
    {
        return Read(isOpenMpi: true, "OMPI_COMM_WORLD") ?? Read(isOpenMpi: false, "PMI");

        MpiLaunch? Read(bool isOpenMpi, string prefix) =>
            int.TryParse(environment($"{prefix}_RANK"), CultureInfo.InvariantCulture, out int rank)
            && int.TryParse(environment($"{prefix}_SIZE"), CultureInfo.InvariantCulture, out int ranks)
                ? new MpiLaunch(isOpenMpi, rank, ranks)
                : null;
    }
}
