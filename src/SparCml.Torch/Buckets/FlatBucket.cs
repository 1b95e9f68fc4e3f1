using System.Numerics;
using static TorchSharp.torch;

namespace SparCml.Torch;

/// <summary>Averages gradients whole, as one run of values. A single parameter's is read and written in place.</summary>
internal class FlatBucket<T>(Communicator world, Slot[] slots) : Bucket(slots)
    where T : unmanaged, INumber<T>
{
    private readonly HostTensor<T>[] _gradients = new HostTensor<T>[slots.Length];
    private readonly T[]? _fused = slots.Length > 1 ? new T[slots.Sum(slot => slot.Length)] : null;

    protected Memory<T> Values => _fused ?? _gradients[0].Memory;

    public override Task Start()
    {
        int offset = 0;
        for (int i = 0; i < Slots.Length; i++)
        {
            _gradients[i] = new HostTensor<T>(Slots[i].Take() ?? zeros(Slots[i].Parameter.shape, HostTensor<T>.Type, CPU));
            if (_fused is not null)
                _gradients[i].GetSpan().CopyTo(_fused.AsSpan(offset));
            offset += Slots[i].Length;
        }

        return AverageAsync();
    }

    public override void Finish(bool succeeded)
    {
        int offset = 0;
        for (int i = 0; i < Slots.Length; i++)
        {
            using HostTensor<T> gradient = _gradients[i];
            _fused?.AsSpan(offset, Slots[i].Length).CopyTo(gradient.GetSpan());
            offset += Slots[i].Length;
            // A parameter that no rank used keeps no gradient, as in one process, unless its residual has just been sent.
            if (succeeded && (Slots[i].Form != GradientForm.None || gradient.GetSpan().ContainsAnyExcept(T.Zero)))
                Slots[i].Put(gradient.Tensor);
        }
    }

    protected virtual Task AverageAsync() => world.AllReduceInPlaceAsync(Values, Mean);
}
