namespace SparCml.Interop;

/// <summary>A communicator, and the options that its calls start from.</summary>
internal sealed class Group(Communicator world)
{
    public Communicator World => world;

    public CollectiveOptions Options { get; set; } = new();

    /// <summary>For calls on the caller's buffers, of which the C interface promises nothing once a call has failed.</summary>
    public CollectiveOptions DirectOptions => Options with { AllowsPartialWrites = true };
}
