using SparCml.Actors.Messages;
using SparCml.Kernels.Coding;

namespace SparCml.Actors.Collectives;

/// <summary>Numbers calls so that all ranks give the same call the same number: in order of issue within each group and name.</summary>
internal sealed class CallNumbers
{
    public const int MaxStreams = 1 << 16;

    private readonly Dictionary<long, long> _issued = [];
    private readonly HashSet<CallId> _reserved = [];

    /// <returns>Null if the call would open one stream too many.</returns>
    public CallId? Next(long context, string? name)
    {
        ulong stream = (ulong)context;
        foreach (char character in name ?? "")
            stream = Hashing.Mix(stream, character);
        if (!_issued.TryGetValue((long)stream, out long sequence) && _issued.Count >= MaxStreams)
            return null;
        _issued[(long)stream] = sequence + 1;
        return new CallId((long)stream, sequence);
    }

    /// <summary>Takes the next number of a stream that is open. Its call counts as not made until it is released.</summary>
    public CallId Reserve(long stream)
    {
        var call = new CallId(stream, _issued[stream]++);
        _reserved.Add(call);
        return call;
    }

    /// <summary>Reserves the number that another rank has given its send. It offers the sends of a stream in order.</summary>
    public void Expect(CallId call)
    {
        _issued[call.Stream] = call.Sequence + 1;
        _reserved.Add(call);
    }

    public void Release(CallId call) => _reserved.Remove(call);

    public bool WasIssued(CallId call) => call.Sequence < _issued.GetValueOrDefault(call.Stream) && !_reserved.Contains(call);
}
