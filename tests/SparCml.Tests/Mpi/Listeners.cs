using System.Globalization;
using System.Net;

namespace SparCml.Tests.Mpi;

/// <summary>Reads from Linux's /proc which addresses an MPI job listens on.</summary>
internal static class Listeners
{
    private const string Listening = "0A";

    public static List<IPAddress> OfThisProcessAndItsLaunchers()
    {
        var sockets = new HashSet<string?>();
        string process = "self";
        do
        {
            sockets.UnionWith(Directory.GetFileSystemEntries($"/proc/{process}/fd").Select(file => new FileInfo(file).LinkTarget));
            process = File.ReadLines($"/proc/{process}/status").First(line => line.StartsWith("PPid", StringComparison.Ordinal))[6..];
        }
        while (!File.ReadAllText($"/proc/{process}/cmdline").Contains("testhost", StringComparison.Ordinal));

        List<IPAddress> addresses = [.. ((string[])["/proc/net/tcp", "/proc/net/tcp6"]).Where(File.Exists).SelectMany(File.ReadLines)
            .Select(line => line.Split(' ', StringSplitOptions.RemoveEmptyEntries))
            .Where(fields => fields[3] == Listening && sockets.Contains($"socket:[{fields[9]}]"))
            .Select(fields => new IPAddress([.. fields[1].Split(':')[0].Chunk(8)
                .SelectMany(word => BitConverter.GetBytes(uint.Parse(word, NumberStyles.HexNumber, CultureInfo.InvariantCulture)))]))];
        // Both launchers have a port, so finding none would mean that this looked in the wrong place.
        Assert.NotEmpty(addresses);
        return addresses;
    }
}
