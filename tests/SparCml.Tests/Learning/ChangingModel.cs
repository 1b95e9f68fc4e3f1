using System.Runtime.InteropServices;
using SparCml.Kernels.Coding;
using SparCml.Learning;
using SparCml.Learning.Deltas;

namespace SparCml.Tests.Learning;

/// <summary>A generated model with every awkward kind of tensor, which a step changes here and there.</summary>
internal sealed class ChangingModel
{
    public const int BlockValues = DeltaCodec.MaxBlockBytes / sizeof(ushort);

    public ChangingModel(int seed, bool isTied = true, int rows = 40)
    {
        var random = new Random(seed);
        Table = [.. Enumerable.Range(0, rows * 7).Select(_ => (ushort)random.Next())];
        Large = new ushort[(rows * BlockValues / 8) + 3];
        // The stored sample of a delta has these values as its base. For the rest of a large model, a seeded Random would take seconds.
        int drawn = Math.Min(Large.Length, 8 * BlockValues);
        random.NextBytes(MemoryMarshal.AsBytes(Large.AsSpan(0, drawn)));
        for (int at = drawn; at < Large.Length; at++)
            Large[at] = (ushort)Hashing.Mix((ulong)seed, (ulong)at);
        Head = isTied ? Table : [.. Table];
        Weights = new Weights()
            .Add<ushort>("table", Table, [rows, 7]).Add<ushort>("head", Head, [rows, 7]).Add<ushort>("large", Large)
            .Add<float>("odd", Odd).Add<long>("steps", Steps, []).Add("empty", Memory<double>.Empty, [0, 3]);
    }

    public Weights Weights { get; }

    public ushort[] Table { get; }

    public ushort[] Head { get; }

    public ushort[] Large { get; }

    public float[] Odd { get; } = [0f, float.NaN, 1];

    public long[] Steps { get; } = [0];

    public byte[] Bytes
    {
        get
        {
            using var bytes = new MemoryStream((int)Weights.Tensors.Sum(tensor => tensor.Memory.LengthBytes));
            foreach (NamedTensor tensor in Weights.Tensors)
                bytes.Write(tensor.Memory.Slice(0, (int)tensor.Memory.LengthBytes));
            return bytes.GetBuffer();
        }
    }

    /// <summary>It changes one value in fifty of the large tensor.</summary>
    public ChangingModel Step()
    {
        int step = (int)++Steps[0];
        for (int at = step; at < Large.Length; at += 49 + (at % 3))
            Large[at] += (ushort)((at & 8) == 0 ? 1 : -1);
        Head[step] = Table[step] = (ushort)step;
        Odd[0] = -Odd[0];
        Odd[1] = BitConverter.Int32BitsToSingle(0x7FC0_0000 + step);
        return this;
    }
}
