using System.Buffers;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using static TorchSharp.torch;

namespace SparCml.Torch;

/// <summary>
/// A tensor's values as floats in host memory: the tensor's own, if it is contiguous and on the CPU, and otherwise a staged copy.
/// </summary>
internal sealed unsafe class HostTensor : MemoryManager<float>
{
    private readonly float* _values;
    private readonly int _length;
    private int _holders = 1;

    public HostTensor(Tensor tensor)
    {
        using var scope = NewDisposeScope();
        Tensor = (tensor.is_sparse ? tensor.to_dense() : tensor.detach()).cpu().contiguous().alias().DetachFromDisposeScope();
        Span<float> values = MemoryMarshal.Cast<byte, float>(Tensor.bytes);
        _values = (float*)Unsafe.AsPointer(ref MemoryMarshal.GetReference(values));
        _length = values.Length;
    }

    public Tensor Tensor { get; }

    public override Span<float> GetSpan() => new(_values, _length);

    // Native memory does not move. Whoever pins it also keeps the tensor from being freed.
    public override MemoryHandle Pin(int elementIndex = 0)
    {
        Interlocked.Increment(ref _holders);
        return new MemoryHandle(_values + elementIndex, pinnable: this);
    }

    public override void Unpin()
    {
        if (Interlocked.Decrement(ref _holders) == 0)
            Tensor.Dispose();
    }

    protected override void Dispose(bool disposing) => Unpin();
}
