using System.Numerics;
using SparCml.Actors.Messages;
using SparCml.Kernels.Coding;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>Makes a collective ready to start, on a rank actor or in the simulator.</summary>
/// <remarks>
/// <see cref="VectorCalls"/>, <see cref="RowCalls"/>, <see cref="InPlaceCalls"/> and <see cref="BlockCalls"/> check a caller's arguments
/// and build on it. Each claims the input last, when nothing can throw any more.
/// </remarks>
internal sealed class CollectiveFactory(Group group, CollectiveOptions options)
{
    public Group Group => group;

    public CollectiveOptions Options => options;

    public Collective<bool> Barrier() => Create(Sign<float>(CollectiveKind.Barrier, 0), input: null, Collectives.Barrier.RunAsync);

    public Collective<Network> Probe(Site site) =>
        Create(Sign<double>(CollectiveKind.Probe, 0), input: null, call => Collectives.Probe.RunAsync(call, site));

    public Collective<Group> Split(int colour, int key) =>
        Create(Sign<int>(CollectiveKind.Split, 0), input: null, call => SubGroup.FormAsync(call, colour, key));

    public int CheckRoot(int root) =>
        (uint)root < group.Size
            ? root
            : throw new ArgumentOutOfRangeException(nameof(root), $"The root is {root}, and the ranks are 0 to {group.Size - 1}.");

    /// <summary>Checks the options, and states all that the ranks have to agree on.</summary>
    public Signature Sign<T>(CollectiveKind kind, int dimension, Algorithm algorithm = default, long detail = 0)
    {
        options.Validate<T>();
        PackedShape shape = options.Compression.Shape;
        string operation = options.Reduction.IsUserDefined ? $"'{options.Reduction.Name}'" : options.Reduction.Name;
        return new Signature(kind, ValueKinds.Of<T>(), dimension, operation, algorithm, shape.Bits, shape.BucketSize, detail);
    }

    /// <summary>Takes over the input, until the call has finished.</summary>
    public Collective<TResult> Create<TResult>(Signature signature, IDisposable? input, Func<Call, Routine<TResult>> body) =>
        new(group, options, signature, input, body);

    /// <summary>A call that runs the algorithm of its signature on <paramref name="input"/>, which it takes over.</summary>
    /// <param name="signature">The call.</param>
    /// <param name="input">This rank's part.</param>
    /// <param name="finish">Borrows the algorithm's result, and makes the caller's.</param>
    public Collective<TResult> OnPart<T, TResult>(Signature signature, Part<T> input, Func<Call, Part<T>, TResult> finish)
        where T : unmanaged, INumber<T> =>
        Create(signature, input, async call =>
        {
            // A second claim keeps any algorithm from summing into the input, which a new attempt needs unchanged.
            using Part<T> readOnly = input.Retain();
            using Part<T> result = await VectorAlgorithms.RunAsync(call, readOnly);
            return finish(call, result);
        });
}
