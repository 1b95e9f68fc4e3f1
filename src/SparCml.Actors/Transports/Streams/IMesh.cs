namespace SparCml.Actors.Transports;

/// <summary>
/// One rank's channels to the others of a roster, while they are being made. Disposing it closes those that were not taken.
/// </summary>
internal interface IMesh : IDisposable
{
    /// <summary>Completes when there is a channel to every other rank. It keeps trying until it is disposed.</summary>
    Task Connected { get; }

    /// <summary>The ranks to which there is no channel yet.</summary>
    int[] Unreached();

    /// <summary>Says, in a sentence, why there is no channel to that rank.</summary>
    string Explain(int peer);

    /// <summary>Hands the channels over, once it is connected.</summary>
    StreamTransport Take();
}
