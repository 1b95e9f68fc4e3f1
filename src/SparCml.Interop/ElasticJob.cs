using System.Text.Json.Nodes;
using SparCml.Learning;
using SparCml.Learning.Common;
using SparCml.Learning.DataParallel;

namespace SparCml.Interop;

/// <summary>A <see cref="StepLoop"/> for a caller that is never called back. It makes requests of the caller instead.</summary>
internal sealed class ElasticJob : ITrainer
{
    private readonly Communicator _world;
    private OuterOptimizer? _outer;
    private Conversation? _conversation;
    private int _pieces;

    public ElasticJob(Communicator world, string? checkpoint, long checkpointSteps)
    {
        _world = world;
        Loop = new StepLoop(world, this, checkpoint, checkpointSteps);
    }

    public StepLoop Loop { get; }

    public int UpdatesOfCutStep { get; private set; }

    public Conversation Conversation => _conversation ?? throw new InvalidOperationException("This job has not been run.");

    public void AddPiece(string name, Sharing sharing)
    {
        int number = _pieces++;
        Loop.Add(new StatePiece(name, writer => Move("save", writer.BaseStream), reader => Move("load", reader.BaseStream))
        {
            Sharing = sharing,
        });

        void Move(string request, Stream stream) =>
            Ask(new JsonObject { ["request"] = request, ["piece"] = number }, stream, writes: request == "save");
    }

    public void AddLocalSteps(OuterOptimizer outer)
    {
        _outer = outer;
        Loop.AddLocalSteps(outer);
    }

    /// <returns>The first request.</returns>
    public Task<JsonObject> RunAsync(long steps)
    {
        if (_conversation is { HasEnded: false })
            throw new InvalidOperationException("This job is running already, or an interrupted run of it still waits for other ranks.");
        _conversation = new Conversation();
        return _conversation.BeginAsync(() => Loop.Run(steps));
    }

    public void Resume(long step)
    {
        JsonObject request = Groups.Describe(_world);
        request["request"] = "resume";
        request["step"] = step;
        request["takes_anchor"] = _outer is { HasOwnSteps: false };
        Ask(request);
    }

    public void Step(long step) => Ask(new JsonObject { ["request"] = "step", ["step"] = step });

    public void Synchronize(long step) => Ask(new JsonObject { ["request"] = "synchronize", ["step"] = step });

    private void Ask(JsonObject request, Stream? stream = null, bool writes = false)
    {
        JsonObject answer = Conversation.Ask(request, stream, writes);
        if (answer["refusal"] is { } refusal)
            throw new InvalidDataException((string)refusal!);
        if (answer["lost"] is not { } cause)
            return;
        UpdatesOfCutStep = (int?)answer["updates"] ?? 0;
        throw new RankLostException((string)cause!, []);
    }
}
