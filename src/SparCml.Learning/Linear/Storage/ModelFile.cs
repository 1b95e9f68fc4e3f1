using SparCml.Kernels.Simd;
using SparCml.Kernels.Sums;
using SparCml.Learning.Common;

namespace SparCml.Learning.Linear;

/// <summary>The model format; <c>docs/formats.md</c> describes it.</summary>
internal static class ModelFile
{
    private static readonly ChecksummedFile s_file = new("SPCMLMOD", "model", version: 2);

    public static void Write(string path, LinearModel model) => s_file.Write(path, writer =>
    {
        writer.Write((byte)model.Loss);
        writer.Write(model.Lambda);
        writer.Write((byte)model.IndexBase);
        writer.Write(model.HasBias);
        writer.WriteList(model.Labels, (_, label) => writer.Write(label));
        writer.WriteArray<int>(model.Features.Indices);
        foreach (float[] weights in model.Weights)
            writer.WriteArray<float>(weights);
        writer.Write((byte)model.Penalty);
        writer.Write(model.HasRowWeights);
    });

    public static LinearModel Read(string path) => s_file.Read(path, (reader, version) =>
    {
        var loss = (Loss)reader.ReadByte();
        double lambda = reader.ReadDouble();
        int indexBase = reader.ReadByte();
        bool hasBias = reader.ReadBoolean();
        List<string> labels = reader.ReadList(_ => reader.ReadString());
        int[] indices = reader.ReadArray<int>();
        float[][] weights = [.. Enumerable.Range(0, LinearModel.VectorCount(labels.Count)).Select(_ => reader.ReadArray<float>())];
        Penalty penalty = version >= 2 ? (Penalty)reader.ReadByte() : Penalty.L2;
        bool hasRowWeights = version >= 2 && reader.ReadBoolean();
        bool isSound = Enum.IsDefined(loss) && Enum.IsDefined(penalty)
            && indexBase <= 1 && (loss == Loss.Squared ? labels.Count == 0 : labels.Count >= 2)
            && SortedIndices.AreValid(indices, indexBase, int.MaxValue, Cpu.Best)
            && weights.All(vector => vector.Length == indices.Length + (hasBias ? 1 : 0));
        return isSound
            ? new LinearModel(loss, lambda, indexBase, hasBias, labels, new(indices), weights)
            {
                Penalty = penalty,
                HasRowWeights = hasRowWeights,
            }
            : throw new FormatException();
    });
}
