namespace SparCml.Kernels.Sums;

/// <summary>The contents of a public vector. Its caller may dispose it twice, or on one thread while a call claims it on another.</summary>
/// <param name="part">Taken over.</param>
/// <param name="vector">What an error names.</param>
internal sealed class CallersPart<T>(Part<T> part, object vector) : IDisposable
    where T : unmanaged
{
    private bool _isDisposed;

    /// <summary>For the range, the form and the count, which outlive the memory.</summary>
    public Part<T> Shape => part;

    public Part<T> Part
    {
        get
        {
            ObjectDisposedException.ThrowIf(_isDisposed, vector);
            return part;
        }
    }

    /// <summary>A claim on the contents that outlives the vector.</summary>
    public Part<T> Retain()
    {
        lock (part)
            return Part.Retain();
    }

    public void Dispose()
    {
        lock (part)
        {
            _isDisposed = true;
            part.Dispose();
        }
    }
}
