using Akka.Dispatch;
using SparCml.Actors.Collectives;
using SparCml.Actors.Messages;
using SparCml.Actors.Transports;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Ranks;

/// <summary>Gives a real rank's engine its clock, its transport and its callers.</summary>
internal sealed class EngineHost(ITransport transport, RankMailbox mailbox, PendingCalls calls, ITimeline? timeline) : IEngineHost
{
    public double Now => Clock.Seconds;

    public double ProcessorSeconds => Environment.CpuUsage.TotalTime.TotalSeconds;

    public ITimeline? Timeline => timeline;

    public IRegion? Region => transport.Region;

    public void Send(int rank, Message message, int frameBytes) => transport.Send(rank, message, frameBytes);

    public void Discard(int rank, CallId call) => transport.Discard(rank, call);

    // Through the loop, so that the transport is polled before the call goes on.
    public void ResumeLater(Call call) => mailbox.Loop.Post(new ActionRunnable(() => mailbox.Tell(new ResumeCall(call))));

    // Real time passes by itself.
    public void Worked(double seconds)
    {
    }

    public void Finished(Collective collective)
    {
        // A probe is the actor's own call, so no caller's code hangs on its task.
        if (collective.Signature.Kind == CollectiveKind.Probe)
            collective.Publish();
        else
            calls.Finish(collective);
    }
}
