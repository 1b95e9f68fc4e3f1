namespace SparCml.Testing;

/// <summary>What a <see cref="Transmission"/> says.</summary>
public enum TransmissionKind
{
    /// <summary>A step of a collective, other than the two below.</summary>
    Data = 0,

    /// <summary>The first dense data from a rank whose input was sparse.</summary>
    DenseSwitch = 1,

    /// <summary>Dense data as QSGD buckets.</summary>
    QuantizedBuckets = 2,

    /// <summary>The sender has made a call. It is sent only if the call waits, or has much to send.</summary>
    Begun = 3,

    /// <summary>The sender's call nears its timeout, and it asks whether the receiver is the cause.</summary>
    Inquiry = 4,

    /// <summary>The sender has not made the call that it was asked about.</summary>
    NotBegun = 5,

    /// <summary>The ranks chose different plans, and start the call again.</summary>
    Replan = 6,

    /// <summary>The call has failed.</summary>
    Abort = 7,

    /// <summary>The sender leaves this generation, or answers a rank that does.</summary>
    Goodbye = 8,

    /// <summary>The sender has begun a send, with a tag that a receive can match.</summary>
    Offer = 9,
}
