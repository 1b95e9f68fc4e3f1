using SparCml.Actors.Collectives;

namespace SparCml.Actors.Ranks;

/// <summary>A generation's first calls. They show that every rank is connected, and measure the costs that plans rest on.</summary>
internal static class Opening
{
    // Two ranks that have just started may share a core, which triples their times. A pause lets the system move them apart.
    private const int Probes = 3;

    /// <summary>Starts the rank, and stops it again if they fail.</summary>
    public static async Task RunAsync(RankHost host, CancellationToken cancellation)
    {
        RankSetup setup = host.Setup;
        host.Loop.Start();
        try
        {
            var requests = new Requests(host.Whole, new CollectiveOptions { Name = "sparcml.opening" });
            Network measured = await host.Submit(requests.Probe(), cancellation).ConfigureAwait(false);
            for (int probe = 1; probe < Probes; probe++)
            {
                await Task.Delay(TimeSpan.FromMilliseconds(2), cancellation).ConfigureAwait(false);
                measured = measured.AtMost(await host.Submit(requests.Probe(), cancellation).ConfigureAwait(false));
            }

            host.Engine.Planner.Network = measured.PacedTo(setup.Settings.LinkBitsPerSecond);
            if (setup.Settings.ReadyFile is { Length: > 0 } path)
                File.WriteAllText(path, $"{setup.Generation}\n");
        }
        catch (Exception e)
        {
            await host.LeaveAsync(() => e).ConfigureAwait(false);
            throw;
        }

        Log.Joined(setup.Log, setup.Rank, setup.Size, setup.Generation, host.Engine.Planner.Network);
    }
}
