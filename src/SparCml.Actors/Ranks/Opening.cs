using SparCml.Actors.Collectives;

namespace SparCml.Actors.Ranks;

/// <summary>A generation's first call. It shows that every rank is connected, and agrees on the link costs that plans rest on.</summary>
internal static class Opening
{
    /// <summary>Starts the rank, and stops it again if the call fails.</summary>
    public static async Task RunAsync(RankHost host, CancellationToken cancellation)
    {
        host.Loop.Start();
        LinkCosts mine = host.Setup.Transport.Link;
        var options = new CollectiveOptions
        {
            Reduction = Reduction.Max,
            Algorithm = Algorithm.RecursiveDoubling,
            Name = "sparcml.opening"
        };
        try
        {
            double[] worst = [mine.LatencySeconds, mine.SecondsPerByte, mine.MessageSeconds];
            await host.Submit(new Requests(host.Whole, options).AllReduceInPlace<double>(worst), cancellation).ConfigureAwait(false);
            host.Engine.Planner.Link = new LinkCosts(worst[0], worst[1], worst[2]);
            if (host.Setup.Settings.ReadyFile is { Length: > 0 } path)
                File.WriteAllText(path, $"{host.Setup.Generation}\n");
        }
        catch (Exception e)
        {
            await host.LeaveAsync(() => e).ConfigureAwait(false);
            throw;
        }

        Log.Joined(host.Setup.Log, host.Setup.Rank, host.Setup.Size, host.Setup.Generation);
    }
}
