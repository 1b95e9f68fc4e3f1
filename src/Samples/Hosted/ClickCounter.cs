using Akka.Actor;
using Microsoft.Extensions.Hosting;
using SparCml;

namespace Hosted;

/// <summary>An application's own actor. It sums its counters over the cluster, and gets the result as a message.</summary>
internal sealed class ClickCounter : ReceiveActor
{
    public ClickCounter(Task<Communicator> joined, IHostApplicationLifetime lifetime)
    {
        joined.PipeTo(Self);
        Receive<Communicator>(world =>
        {
            using SparseVector<long> clicks = SparseVector.Create<long>(1_000_000, [42, 100 + world.Rank], [10, 1]);
            world.AllReduceAsync(clicks).PipeTo(Self);
        });
        Receive<SparseVector<long>>(total =>
        {
            using (total)
                Console.WriteLine($"Page 42 has {total[42]} clicks, of {total.Count} pages seen.");
            lifetime.StopApplication();
        });
        Receive<Status.Failure>(failure =>
        {
            Console.Error.WriteLine(failure.Cause.GetBaseException().Message);
            Environment.ExitCode = 1;
            lifetime.StopApplication();
        });
    }
}
