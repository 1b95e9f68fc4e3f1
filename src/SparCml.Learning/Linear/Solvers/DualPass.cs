using System.Runtime.CompilerServices;
using SparCml.Kernels.Coding;
using SparCml.Kernels.Simd;

namespace SparCml.Learning.Linear;

/// <summary>One rank's part of dual coordinate descent: it visits its rows in turn, and gives each a better slope.</summary>
/// <remarks>
/// The weights are always −C times the sum of weight times slope times row. A row whose slope rests at a limit, far from wanting to move,
/// is <i>shrunk</i>: left out until all are taken in again.
/// </remarks>
internal sealed class DualPass(Problem problem, double[] slopes, HeadMean head, ulong seed, bool notesMoves)
{
    // The next rows undo what a step does to the frequent features, so a step that is best by itself falls short. Below 2, a longer one
    // still raises the dual objective.
    public const double OverRelaxation = 1.5;

    // A row is shrunk if its margin is farther from its kink than so many times the mean of the rows that still move.
    private const double ShrinkFactor = 3;

    // A row that moves its own margin by less than this counts as being at rest.
    private const double RestingMargin = 1e-3;

    private readonly int[] _order = new int[slopes.Length];
    private readonly List<MovedRow> _moved = [];
    private int _active;
    private int _kept;
    private double _shrinkBeyond = double.PositiveInfinity;
    private double _shortfalls;
    private int _movers;
    private ulong _draws;
    private long _entriesToSample;

    /// <summary>The sum over the rows visited in this pass of how far each was from its optimum just before.</summary>
    public double Gap { get; private set; }

    /// <summary>What the last block has added to its rows' terms of the dual objective, if moves are noted.</summary>
    public double BlockGain { get; private set; }

    /// <summary>The entries of the rows that the next pass visits.</summary>
    public long KeptEntries { get; private set; }

    public void TakeAllRows()
    {
        for (int row = 0; row < _order.Length; row++)
            _order[row] = row;
        _kept = _order.Length;
    }

    public void Begin()
    {
        _active = _kept;
        for (int at = 1; at < _active; at++)
        {
            int other = (int)((Hashing.Mix(seed, _draws++) >> 32) * (ulong)(at + 1) >> 32);
            (_order[at], _order[other]) = (_order[other], _order[at]);
        }

        if (_movers > 0)
            _shrinkBeyond = ShrinkFactor * _shortfalls / _movers;
        head.Clear();
        _kept = 0;
        _shortfalls = 0;
        _movers = 0;
        Gap = 0;
        KeptEntries = 0;
    }

    /// <summary>Visits one of so many equal blocks of the pass, and moves the weights along.</summary>
    /// <remarks>If given, <paramref name="touched"/> gets the places of those that it has moved.</remarks>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Visit(int block, int blocks, float[] weights, TouchedPlaces? touched)
    {
        _moved.Clear();
        BlockGain = 0;
        Loss loss = problem.Loss;
        double cost = problem.Cost;
        int end = (int)((long)_active * (block + 1) / blocks);
        for (int at = (int)((long)_active * block / blocks); at < end; at++)
        {
            // Rows lie all over memory, and are too short for the processor to notice in time.
            LaneMemory.Prefetch(ref problem.Rows[_order[Math.Min(at + 4, end - 1)]]);
            LaneMemory.Prefetch<Entry>(problem.Rows[_order[Math.Min(at + 1, end - 1)]].Entries);
            int number = _order[at];
            ref readonly Row row = ref problem.Rows[number];
            double weight = problem.Weight(in row);
            double target = problem.Target(in row);
            double margin = row.Dot(weights);
            double stiffness = cost * weight * problem.Set.SquaredNorms[number] / OverRelaxation;
            double before = slopes[number];
            double after = Losses.BestSlope(loss, margin, target, before, stiffness);
            double dualBefore = Losses.DualValue(loss, before, target);
            Gap += weight * (Losses.Value(loss, margin, target) - dualBefore - (before * margin));
            if (after != before)
            {
                slopes[number] = after;
                if (notesMoves)
                {
                    _moved.Add(new MovedRow(number, before, after));
                    BlockGain += weight * (Losses.DualValue(loss, after, target) - dualBefore);
                }

                row.AddTo(weights, (float)(cost * weight * (before - after)));
                touched?.Add(row.Entries);
            }

            _entriesToSample -= row.Entries.Length;
            if (_entriesToSample < 0 && at >= _active / 2)
            {
                head.Add(weights);
                _entriesToSample = head.EntriesPerSample;
            }

            if (Shrinks(1 - (target * margin), after, Math.Abs(after - before) * stiffness))
                continue;
            _order[_kept++] = number;
            KeptEntries += row.Entries.Length;
        }
    }

    /// <summary>Takes the last block's slopes back to so much of their way, if moves are noted.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Shorten(double length)
    {
        foreach (MovedRow row in _moved)
            slopes[row.Number] = Math.Clamp(row.SlopeAt(length), Math.Min(row.Before, row.After), Math.Max(row.Before, row.After));
    }

    private bool Shrinks(double shortfall, double slope, double movedMargin)
    {
        if (problem.Loss is not (Loss.Hinge or Loss.SquaredHinge))
            return false;
        bool isAtLimit = slope == 0 || (problem.Loss == Loss.Hinge && Math.Abs(slope) == 1);
        if (isAtLimit)
            return movedMargin < RestingMargin && Math.Abs(shortfall) > _shrinkBeyond;
        _shortfalls += movedMargin;
        _movers++;
        return false;
    }

    private readonly record struct MovedRow(int Number, double Before, double After)
    {
        public double SlopeAt(double length) => Before + (length * (After - Before));
    }
}
