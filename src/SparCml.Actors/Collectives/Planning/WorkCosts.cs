using SparCml.Actors.Messages;
using SparCml.Kernels.Coding;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>
/// Seconds that the kernels take, rounded from their benchmarks. The chooser predicts with them and the simulator charges them.
/// </summary>
internal static class WorkCosts
{
    public static double Merge(double entries) => entries * 0.8e-9;

    /// <summary>Merging entries that have so many values. A row takes a branch that is hard to predict, and its copy.</summary>
    public static double Merge<T>(double values, EntryForm form) =>
        form.RowLength > 1 ? MergeRows(values / form.Values, form.ValueBytes<T>()) : Merge(values);

    public static double MergeRows(double rows, double rowBytes) => (rows * 8e-9) + Copy(rows * rowBytes);

    public static double Copy(double bytes) => bytes * 0.1e-9;

    public static double Scatter(double entries) => entries * 1.0e-9;

    public static double Round(double values) => values * 0.8e-9;

    /// <summary>Coding a chunk, or decoding it: half of the two together.</summary>
    public static double Code(ChunkShape shape, bool isOfDensePart)
    {
        bool isThinned = isOfDensePart && shape.Coding != IndexCoding.All;
        double thinningSeconds = isThinned ? shape.Width * CodingChoice.ThinningPerCoordinate : 0;
        return (CodingChoice.WorkSeconds(shape.Coding, shape.Count, shape.Width) + thinningSeconds) / 2;
    }
}
