using System.Runtime.CompilerServices;

namespace SparCml.Learning.Linear;

/// <summary>The <i>view</i> of the frequent features' weights that a rank starts a block from. It lags behind the shared ones.</summary>
/// <remarks>
/// A block's rows put right whatever is wrong with those weights. If each of P ranks saw the whole error, each would put it right, and the
/// sum would overshoot P times. The line search would then shorten the step, for the rare features too. So a block starts from the mean of
/// where the ranks ended the last one, and only 1/P of the way from there to the shared weights. Together they then correct the error once.
/// </remarks>
internal sealed class LaggingHead(float[] shared, int ranks)
{
    // Measured: from 3,000 to 30,000 places it makes no difference. A rare feature's lag has faded before the next row has it.
    private const int MaxPlaces = 1 << 13;

    private readonly float[] _view = shared[..Math.Min(shared.Length, MaxPlaces)];

    /// <summary>Of the view from the shared weights.</summary>
    public double SquaredDistance()
    {
        double squares = 0;
        for (int place = 0; place < _view.Length; place++)
        {
            double lag = _view[place] - shared[place];
            squares += lag * lag;
        }

        return squares;
    }

    /// <summary>After a block, makes the rank's own weights what its moves would have made of the shared ones.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Leave(float[] own)
    {
        for (int place = 0; place < _view.Length; place++)
            own[place] = shared[place] + (own[place] - _view[place]);
    }

    /// <summary>Puts the next block's view into the rank's own weights, once the shared ones have moved.</summary>
    /// <param name="own">The rank's.</param>
    /// <param name="change">The sum of all ranks' changes in the last block.</param>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Follow(float[] own, SparseVector<float> change)
    {
        float share = 1f / ranks;
        foreach ((int place, float value) in change)
        {
            if (place >= _view.Length)
                break;
            _view[place] += share * value;
        }

        for (int place = 0; place < _view.Length; place++)
            _view[place] += share * (shared[place] - _view[place]);
        _view.CopyTo(own, 0);
    }

    /// <summary>Makes the shared weights the view, also in the rank's own.</summary>
    public void CatchUp(float[] own)
    {
        shared.AsSpan(0, _view.Length).CopyTo(_view);
        _view.CopyTo(own, 0);
    }
}
