using System.Runtime.InteropServices;

namespace SparCml.Tests.Support;

internal static class Bits
{
    /// <summary>Unlike equal values, equal bits tell −0 from 0 and one NaN from another.</summary>
    public static void AssertSameBits<T>(ReadOnlySpan<T> expected, ReadOnlySpan<T> actual)
        where T : unmanaged => Assert.True(MemoryMarshal.AsBytes(expected).SequenceEqual(MemoryMarshal.AsBytes(actual)));
}
