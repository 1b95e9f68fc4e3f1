using System.Runtime.ExceptionServices;
using System.Text.Json.Nodes;
using System.Threading.Channels;

namespace SparCml.Interop;

/// <summary>Turns callbacks into requests. Some work runs on a thread of its own, and the caller answers what it asks.</summary>
/// <remarks>The two take turns: the work blocks from each request until its answer, and the caller waits for the next request.</remarks>
internal sealed class Conversation
{
    private readonly Channel<Reply> _replies = Channel.CreateUnbounded<Reply>(new() { AllowSynchronousContinuations = true });
    private readonly TaskCompletionSource _ended = new();
    private TaskCompletionSource<JsonObject> _nextRequest = new();

    public bool HasEnded => _ended.Task.IsCompleted;

    /// <returns>The first request. Each is "done" if the work has ended, and fails if the work has.</returns>
    public Task<JsonObject> BeginAsync(Action work)
    {
        Task<JsonObject> first = _nextRequest.Task;
        new Thread(() => Run(work)) { IsBackground = true, Name = "sparcml-elastic" }.Start();
        return first;
    }

    /// <returns>The next request.</returns>
    public Task<JsonObject> AnswerAsync(JsonObject answer)
    {
        var reply = new Answer(answer, new TaskCompletionSource<JsonObject>());
        Post(reply);
        return reply.NextRequest.Task;
    }

    /// <summary>Writes the blocks to the request's stream, or fills them from it.</summary>
    public Task MoveAsync(Memory<byte>[] blocks)
    {
        var reply = new Move(blocks, new TaskCompletionSource());
        Post(reply);
        return reply.Done.Task;
    }

    /// <summary>The work ends as soon as it waits for an answer.</summary>
    public Task StopAsync()
    {
        _replies.Writer.TryComplete();
        return _ended.Task;
    }

    /// <summary>For the work's thread. If the stream fails, that error is thrown, whatever the answer.</summary>
    public JsonObject Ask(JsonObject request, Stream? stream, bool writes)
    {
        _nextRequest.SetResult(request);
        ExceptionDispatchInfo? failure = null;
        while (true)
        {
            switch (_replies.Reader.ReadAsync().AsTask().GetAwaiter().GetResult())
            {
                case Move move:
                    failure ??= TryMove(move.Blocks, stream, writes);
                    _ = failure is null ? move.Done.TrySetResult() : move.Done.TrySetException(failure.SourceException);
                    break;
                case Answer answer:
                    _nextRequest = answer.NextRequest;
                    failure?.Throw();
                    return answer.Content;
            }
        }
    }

    private static ExceptionDispatchInfo? TryMove(Memory<byte>[] blocks, Stream? stream, bool writes)
    {
        try
        {
            if (stream is null)
                throw new InvalidOperationException("State is moved only to answer a request to save or to load.");
            foreach (Memory<byte> block in blocks)
            {
                if (writes)
                    stream.Write(block.Span);
                else
                    stream.ReadExactly(block.Span);
            }

            return null;
        }
        catch (Exception e)
        {
            return ExceptionDispatchInfo.Capture(e);
        }
    }

    private void Post(Reply reply)
    {
        if (!_replies.Writer.TryWrite(reply))
            throw new InvalidOperationException("This run has ended.");
    }

    private void Run(Action work)
    {
        Exception? error = null;
        try
        {
            work();
        }
        catch (Exception e)
        {
            error = e;
        }

        _replies.Writer.TryComplete();
        _ended.SetResult();
        _ = error is null ? _nextRequest.TrySetResult(new JsonObject { ["request"] = "done" }) : _nextRequest.TrySetException(error);
    }

    private abstract record Reply;

    private sealed record Answer(JsonObject Content, TaskCompletionSource<JsonObject> NextRequest) : Reply;

    private sealed record Move(Memory<byte>[] Blocks, TaskCompletionSource Done) : Reply;
}
