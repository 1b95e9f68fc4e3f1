using System.Numerics;
using System.Runtime.InteropServices;
using static TorchSharp.torch;

namespace SparCml.Torch;

/// <summary>Averages the non-zeros of some parameters with one row length, exactly.</summary>
/// <remarks>
/// An embedding's gradient comes and goes as rows, and any other as single non-zeros. Which of the two a rank has may differ from step to
/// step and from rank to rank, so each step makes a call for both. One of them is usually empty.
/// </remarks>
internal sealed class RowBucket<T>(Communicator world, Slot[] slots) : Bucket(slots)
    where T : unmanaged, INumber<T>
{
    private IReadOnlyList<Task<RowVector<T>>> _rows = [];
    private Task<SparseVector<T>[]>? _nonZeros;

    public override Task Start()
    {
        var rows = new RowVector<T>[Slots.Length];
        var nonZeros = new SparseVector<T>[Slots.Length];
        try
        {
            foreach ((int i, Slot slot) in Slots.Index())
            {
                Tensor? gradient = slot.Take();
                bool isRows = gradient is { is_sparse: true, SparseIndices.shape: [1, _] };
                rows[i] = isRows ? RowsOf(slot, gradient!) : RowVector.Empty<T>(slot.Height, slot.RowLength);
                nonZeros[i] = isRows || gradient is null ? SparseVector.Empty<T>(slot.Length) : NonZerosOf(gradient);
            }

            _rows = world.AllReduceTables(rows, Mean);
            _nonZeros = world.AllReduceFusedAsync(nonZeros, Mean);
            return Task.WhenAll([.. _rows, _nonZeros]);
        }
        finally
        {
            DisposeAll([.. rows, .. nonZeros]);
        }
    }

    public override void Finish(bool succeeded)
    {
        RowVector<T>[] rows = [.. _rows.Where(sum => sum.IsCompletedSuccessfully).Select(sum => sum.Result)];
        SparseVector<T>[] nonZeros = _nonZeros is { IsCompletedSuccessfully: true } ? _nonZeros.Result : [];
        try
        {
            for (int i = 0; succeeded && i < Slots.Length; i++)
            {
                if (Slots[i].Form != GradientForm.None)
                    Slots[i].Put(ToGradient(Slots[i], rows[i], nonZeros[i]));
            }
        }
        finally
        {
            DisposeAll([.. rows, .. nonZeros]);
        }
    }

    private static void DisposeAll(IDisposable?[] vectors) => Array.ForEach(vectors, vector => vector?.Dispose());

    private static RowVector<T> RowsOf(Slot slot, Tensor gradient)
    {
        using var values = new HostTensor<T>(gradient.SparseValues);
        Tensor rows = gradient.SparseIndices.cpu().contiguous();
        return RowVector.Create<T>(slot.Height, slot.RowLength, MemoryMarshal.Cast<byte, long>(rows.bytes), values.GetSpan());
    }

    private static SparseVector<T> NonZerosOf(Tensor gradient)
    {
        using var values = new HostTensor<T>(gradient);
        return SparseVector.FromNonZeros<T>(values.GetSpan());
    }

    /// <summary>It is dense if any rank's was.</summary>
    private static Tensor ToGradient(Slot slot, RowVector<T> rows, SparseVector<T> nonZeros)
    {
        long[] shape = slot.Parameter.shape;
        if (slot.Form == GradientForm.Sparse && nonZeros.Count == 0)
            return ToSparseTensor(rows, shape);
        Tensor dense = empty(shape, HostTensor<T>.Type, CPU);
        nonZeros.CopyTo(MemoryMarshal.Cast<byte, T>(dense.bytes));
        if (rows.Count > 0)
            dense.add_(ToSparseTensor(rows, shape));
        return slot.Form == GradientForm.Sparse ? dense.to_sparse(1) : dense;
    }

    private static Tensor ToSparseTensor(RowVector<T> rows, long[] shape)
    {
        Tensor numbers = tensor(rows.Rows.ToArray(), [1, rows.Count], ScalarType.Int64, CPU);
        Tensor values = empty([rows.Count, .. shape[1..]], HostTensor<T>.Type, CPU);
        rows.Values.CopyTo(MemoryMarshal.Cast<byte, T>(values.bytes));
        return sparse_coo_tensor(numbers, values, shape, HostTensor<T>.Type);
    }
}
