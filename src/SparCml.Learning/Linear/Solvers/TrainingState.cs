using SparCml.Kernels.Memory;
using SparCml.Learning.Common;

namespace SparCml.Learning.Linear;

/// <summary>The λ that cross-validation settled on, and its accuracy or, for a regression, its root mean squared error.</summary>
internal sealed record Validation(double Lambda, double Score);

/// <summary>
/// All that training needs to go on, on any number of ranks. It is what a checkpoint stores, and what survivors agree on.
/// </summary>
internal sealed class TrainingState(int width)
{
    /// <summary>The weights of the classes that are done.</summary>
    public List<(float[] Weights, Bounds Bounds)> Finished { get; } = [];

    /// <summary>The epochs that the current class has completed.</summary>
    public int Epoch { get; private set; }

    /// <summary>The epochs of all classes.</summary>
    public int TotalEpochs { get; private set; }

    public float[] Weights { get; private set; } = HugePages.Array<float>(width);

    /// <summary>AdaGrad's sums.</summary>
    public float[] SquaredGradients { get; private set; } = HugePages.Array<float>(width);

    /// <summary>The lowest objective and the highest lower bound so far.</summary>
    public Bounds Best { get; private set; } = new(double.PositiveInfinity, 0);

    /// <summary>The weights that had the lowest objective.</summary>
    public float[] BestWeights { get; private set; } = HugePages.Array<float>(width);

    /// <summary>By row number, the dual point that the last epoch ended at. It is empty unless the solver keeps one.</summary>
    public float[] Slopes { get; set; } = [];

    /// <summary>Whether the dual solver has handed the current class over to Newton's method.</summary>
    public bool HasLeftDual { get; set; }

    /// <summary>What cross-validation has found, once it is done.</summary>
    public Validation? Validation { get; set; }

    /// <summary>Grows with each epoch and each finished class.</summary>
    public long Progress => (long)TotalEpochs + Finished.Count + (Validation is null ? 0 : 1);

    public static TrainingState Read(BinaryReader reader, TrainingSet set, int version)
    {
        var state = new TrainingState(0)
        {
            Epoch = reader.ReadInt32(),
            TotalEpochs = reader.ReadInt32(),
            Weights = Vector(),
            SquaredGradients = Vector(),
            BestWeights = Vector(),
            Best = ReadBounds(reader),
        };
        state.Finished.AddRange(reader.ReadList(_ => (Vector(), ReadBounds(reader))));
        if (version < 2)
            return state;
        state.Slopes = reader.ReadArray<float>();
        state.HasLeftDual = reader.ReadBoolean();
        state.Validation = reader.ReadBoolean() ? new Validation(reader.ReadDouble(), reader.ReadDouble()) : null;
        return state.Slopes.Length == 0 || state.Slopes.Length == set.RowNumberLimit ? state : throw new FormatException();

        float[] Vector() =>
            reader.ReadArray<float>() is var stored && stored.Length == set.Width ? set.ByPlace(stored) : throw new FormatException();
    }

    /// <summary>Vectors are stored in the order of the features, whatever their places in memory.</summary>
    public void Write(BinaryWriter writer, TrainingSet set)
    {
        writer.Write(Epoch);
        writer.Write(TotalEpochs);
        writer.WriteArray<float>(set.ByFeature(Weights));
        writer.WriteArray<float>(set.ByFeature(SquaredGradients));
        (float[], Bounds)[] results = [(BestWeights, Best), .. Finished];
        foreach ((int index, (float[] weights, Bounds bounds)) in results.Index())
        {
            writer.WriteArray<float>(set.ByFeature(weights));
            writer.Write(bounds.Objective);
            writer.Write(bounds.Lower);
            if (index == 0)
                writer.Write(Finished.Count);
        }

        writer.WriteArray<float>(Slopes);
        writer.Write(HasLeftDual);
        writer.Write(Validation is not null);
        if (Validation is null)
            return;
        writer.Write(Validation.Lambda);
        writer.Write(Validation.Score);
    }

    public void CompleteEpoch(Bounds bounds)
    {
        Epoch++;
        TotalEpochs++;
        if (bounds.Objective < Best.Objective)
            Weights.CopyTo(BestWeights, 0);
        Best = Best.BestWith(bounds);
    }

    public void CompleteClass()
    {
        Finished.Add((BestWeights, Best));
        int size = Weights.Length;
        Epoch = 0;
        Best = new Bounds(double.PositiveInfinity, 0);
        Weights = HugePages.Array<float>(size);
        SquaredGradients = HugePages.Array<float>(size);
        BestWeights = HugePages.Array<float>(size);
        Slopes = [];
        HasLeftDual = false;
    }

    /// <summary>Keeps the weights and the slopes as a start for another λ, for which the bounds do not hold.</summary>
    public void ForgetBounds()
    {
        BestWeights.CopyTo(Weights, 0);
        Epoch = 0;
        Best = new Bounds(double.PositiveInfinity, 0);
    }

    /// <summary>Format 1 may hold a lower bound that rounding had pushed above the objective, and that is none.</summary>
    private static Bounds ReadBounds(BinaryReader reader)
    {
        var bounds = new Bounds(reader.ReadDouble(), reader.ReadDouble());
        return bounds.Lower > bounds.Objective ? bounds with { Lower = 0 } : bounds;
    }
}
