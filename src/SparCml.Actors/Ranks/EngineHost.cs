using Akka.Dispatch;
using Microsoft.Extensions.Logging.Abstractions;
using SparCml.Actors.Collectives;
using SparCml.Actors.Messages;
using SparCml.Actors.Transports;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Ranks;

/// <summary>Gives a real rank's engine its clock, its transport and its callers.</summary>
internal sealed class EngineHost(RankSetup setup, RankMailbox mailbox, PendingCalls calls, ITimeline? timeline) : IEngineHost
{
    private readonly ITransport _transport = setup.Transport;

    public double Now => Clock.Seconds;

    public bool IsCallerBlocked => calls.IsCallerBlocked;

    public ITimeline? Timeline => timeline;

    public IRegion? Region => _transport.Region;

    public void Send(int rank, Message message, int frameBytes) => _transport.Send(rank, message, frameBytes);

    public void Discard(int rank, CallId call) => _transport.Discard(rank, call);

    // Through the loop, so that the transport is polled before the call goes on.
    public void ResumeLater(Call call) => mailbox.Loop.Post(new ActionRunnable(() => mailbox.Tell(new ResumeCall(call))));

    // Real time passes by itself.
    public void Worked(double seconds)
    {
    }

    // A program that has no logger would otherwise hang in silence until its calls time out.
    public void Warn(string text)
    {
        if (setup.Log is NullLogger)
            Console.Error.WriteLine($"SparCML's rank {setup.Rank} warns: {text}");
        else
            Log.Warning(setup.Log, setup.Rank, text);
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
